*SENSE:Maximize
NAME          sawmill
ROWS
 N  OBJ
 G  _C1
 L  _C2
 L  hours
 L  rail_wagons
 L  feeder_3_
 L  18:00
COLUMNS
    oak       _C1       -1.000000000000e+00
    oak       _C2       -1.000000000000e+00
    oak       hours      1.000000000000e+00
    oak       rail_wagons   1.000000000000e+00
    oak       feeder_3_   1.000000000000e+00
    oak       OBJ        3.000000000000e+00
    pine      hours      1.000000000000e+00
    pine      rail_wagons   2.000000000000e+00
    pine      feeder_3_  -1.000000000000e+00
    pine      OBJ        2.000000000000e+00
    stock     _C1        1.000000000000e+00
    stock     _C2        1.000000000000e+00
    stock     feeder_3_   1.000000000000e+00
    stock     OBJ       -1.000000000000e+00
RHS
    RHS       _C1       -3.000000000000e+00
    RHS       _C2        1.000000000000e+00
    RHS       hours      6.000000000000e+00
    RHS       rail_wagons   0.000000000000e+00
    RHS       feeder_3_   0.000000000000e+00
    RHS       18:00      0.000000000000e+00
BOUNDS
 UP BND       oak        4.000000000000e+00
 LO BND       pine      -2.000000000000e+00
 UP BND       pine       5.000000000000e+00
 FR BND       stock   
ENDATA
