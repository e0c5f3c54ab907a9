* A paper mill. Its fibre comes from the sawmill's chips, or from waste paper that comes by rail.
NAME          PAPER
OBJSENSE
    MAX
ROWS
 N  profit
 L  machine
 E  fibre
 L  power
 L  wagons
 L  emissions
 E  chips
COLUMNS
    tissue    profit    420        machine   0.5
    tissue    fibre     1.0        power     1.1
    tissue    wagons    0.05       emissions 0.4
    carton    profit    260        machine   0.25
    carton    fibre     1.1        power     0.5
    carton    wagons    0.02       emissions 0.3
    pulped    profit    -15        fibre     -0.5
    pulped    power     0.3        chips     1
    waste     profit    -110       fibre     -0.85
    waste     power     0.1        wagons    0.025
RHS
    rhs       machine   160
BOUNDS
 LO bound     tissue    40
 UP bound     tissue    200
 UP bound     waste     400
ENDATA
