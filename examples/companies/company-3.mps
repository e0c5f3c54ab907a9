* A brickworks. It fires its kiln with gas, or with the sawmill's chips.
NAME          BRICKS
OBJSENSE
    MAX
ROWS
 N  profit
 L  kiln
 E  heat
 L  power
 L  wagons
 L  emissions
 E  chips
COLUMNS
    bricks    profit    75         kiln      1
    bricks    heat      0.6        power     0.05
    bricks    wagons    0.016
    tiles     profit    150        kiln      1.8
    tiles     heat      0.9        power     0.11
    tiles     wagons    0.018
    gas       profit    -40        heat      -1
    gas       emissions 0.2
    burnt     profit    -8         heat      -3
    burnt     chips     1
RHS
    rhs       kiln      1200
BOUNDS
 UP bound     tiles     350
 UP bound     burnt     120
ENDATA
