* Source:     Pyomo MPS Writer
* Format:     Free MPS
*
NAME sawmill
OBJSENSE
 MIN
ROWS
 N  o
 G  r_l_store_
 L  r_u_store_
 L  c_u_hours_
 L  c_u_rail_wagons_
 G  r_l_feeder(3)_
 L  r_u_feeder(3)_
 E  c_e_ONE_VAR_CONSTANT
COLUMNS
     oak o -3
     oak r_l_store_ -1
     oak r_u_store_ -1
     oak c_u_hours_ 1
     oak c_u_rail_wagons_ 1
     oak r_l_feeder(3)_ 1
     oak r_u_feeder(3)_ 1
     pine o -2
     pine c_u_hours_ 1
     pine c_u_rail_wagons_ 2
     pine r_l_feeder(3)_ -1
     pine r_u_feeder(3)_ -1
     stock o 1
     stock r_l_store_ 1
     stock r_u_store_ 1
     stock r_l_feeder(3)_ 1
     stock r_u_feeder(3)_ 1
     ONE_VAR_CONSTANT o -7
     ONE_VAR_CONSTANT c_e_ONE_VAR_CONSTANT 1
RHS
     RHS r_l_store_ -3
     RHS r_u_store_ 1
     RHS c_u_hours_ 6
     RHS c_u_rail_wagons_ 0
     RHS r_l_feeder(3)_ 0
     RHS r_u_feeder(3)_ 1
     RHS c_e_ONE_VAR_CONSTANT 1
BOUNDS
 LO BOUND oak 0
 UP BOUND oak 4
 LO BOUND pine -2
 UP BOUND pine 5
 FR BOUND stock
QUADOBJ
     oak oak 2
     oak pine 1
     pine pine 4
ENDATA
