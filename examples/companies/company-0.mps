* A sawmill. It cuts logs into boards or beams, and either ships its chips or hands them over.
* Tonnes and euros. The rows of the park's resources need no limits here.
NAME          SAWMILL
OBJSENSE
    MAX
ROWS
 N  profit
 L  saw
 L  kiln
 E  offcuts
 L  power
 L  wagons
 L  emissions
 E  chips
COLUMNS
    boards    profit    95         saw       0.10
    boards    kiln      0.20       offcuts   0.5
    boards    power     0.12       wagons    0.02
    boards    emissions 0.03
    beams     profit    70         saw       0.06
    beams     kiln      0.05       offcuts   0.3
    beams     power     0.07       wagons    0.025
    beams     emissions 0.01
    shipped   profit    25         offcuts   -1
    shipped   wagons    0.04
    handed    offcuts   -1         chips     -1
RHS
    rhs       saw       100        kiln      150
BOUNDS
 UP bound     beams     600
ENDATA
