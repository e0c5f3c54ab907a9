\* Source Pyomo model name=sawmill *\

max 
x1:
+7 x2
+3 x3
+2 x4
-1 x5
+ [
-2 x3 ^ 2
-2 x3 * x4
-4 x4 ^ 2
] / 2

s.t.

r_l_x6_:
-1 x3
+1 x5
>= -3

r_u_x6_:
-1 x3
+1 x5
<= 1

c_u_x7_:
+1 x3
+1 x4
<= 6

c_u_x8_:
+1 x3
+2 x4
<= 0

r_l_x9_:
+1 x3
-1 x4
+1 x5
>= 0

r_u_x9_:
+1 x3
-1 x4
+1 x5
<= 1

bounds
   1 <= x2 <= 1
   0 <= x3 <= 4
   -2 <= x4 <= 5
   -inf <= x5 <= +inf
end
