* A foundry with two furnaces. The electric one needs power, and the cupola needs the permit.
* It has promised 120 tonnes of pipes, and its fixed costs are 20,000 euros.
NAME          FOUNDRY
OBJSENSE
    MAX
ROWS
 N  profit
 E  iron
 L  moulds
 L  power
 L  wagons
 L  emissions
COLUMNS
    pipes     profit    610        iron      1.05
    pipes     moulds    0.3        wagons    0.02
    housings  profit    880        iron      1.25
    housings  moulds    0.8        wagons    0.02
    electric  profit    -330       iron      -1
    electric  power     0.7        emissions 0.05
    cupola    profit    -300       iron      -1
    cupola    power     0.08       emissions 0.6
RHS
    rhs       profit    20000      moulds    200
BOUNDS
 LO bound     pipes     120
 UP bound     pipes     350
 UP bound     electric  400
 UP bound     cupola    450
ENDATA
