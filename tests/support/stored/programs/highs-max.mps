NAME        
OBJSENSE
  MAX
ROWS
 N  Obj     
 L  store   
 L  hours   
 L  rail_wagons
 L  feeder(3)
COLUMNS
    oak       Obj       3
    oak       store     -1
    oak       hours     1
    oak       rail_wagons  1
    oak       feeder(3)  1
    pine      Obj       2
    pine      hours     1
    pine      rail_wagons  2
    pine      feeder(3)  -1
    stock     Obj       -1
    stock     store     1
    stock     feeder(3)  1
RHS
    RHS_V     Obj       -7
    RHS_V     store     1
    RHS_V     hours     6
    RHS_V     feeder(3)  1
RANGES
    RANGE     store     4
    RANGE     feeder(3)  1
BOUNDS
 UP BOUND     oak       4
 LO BOUND     pine      -2
 UP BOUND     pine      5
 FR BOUND     stock   
QUADOBJ
    oak       oak       -2
    oak       pine      -1
    pine      pine      -4
ENDATA
