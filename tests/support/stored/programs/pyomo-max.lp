\* Source Pyomo model name=sawmill *\

max 
o:
+7 ONE_VAR_CONSTANT
+3 oak
+2 pine
-1 stock
+ [
-2 oak ^ 2
-2 oak * pine
-4 pine ^ 2
] / 2

s.t.

r_l_store_:
-1 oak
+1 stock
>= -3

r_u_store_:
-1 oak
+1 stock
<= 1

c_u_hours_:
+1 oak
+1 pine
<= 6

c_u_rail_wagons_:
+1 oak
+2 pine
<= 0

r_l_feeder(3)_:
+1 oak
-1 pine
+1 stock
>= 0

r_u_feeder(3)_:
+1 oak
-1 pine
+1 stock
<= 1

bounds
   1 <= ONE_VAR_CONSTANT <= 1
   0 <= oak <= 4
   -2 <= pine <= 5
   -inf <= stock <= +inf
end
