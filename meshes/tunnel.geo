// Half of the ground around a tunnel; x = 0 is the centre line and y = 0 the ground level.
// The tunnel is dug to the radius 3 at a depth of 60, and its lining is 0.3 thick.
depth = 60; width = 90; bore = 2.7; dug = 3;
fine = 0.35; coarse = 14;

Point(1) = {0, -depth, 0, 1};
For i In {0:1}
  r = i ? dug : bore;
  Point(10 + i) = {0, -depth - r, 0, fine};
  Point(20 + i) = {r, -depth, 0, fine};
  Point(30 + i) = {0, -depth + r, 0, fine};
  Circle(10 + i) = {10 + i, 1, 20 + i};
  Circle(20 + i) = {20 + i, 1, 30 + i};
EndFor
Point(2) = {0, -depth - width, 0, coarse}; Point(3) = {width, -depth - width, 0, coarse};
Point(4) = {width, 0, 0, coarse}; Point(5) = {0, 0, 0, coarse};

Line(1) = {11, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 31};
Line(6) = {30, 1}; Line(7) = {1, 10};
Line(31) = {10, 11}; Line(32) = {20, 21}; Line(33) = {30, 31};

Curve Loop(1) = {1, 2, 3, 4, 5, -21, -11}; Plane Surface(1) = {1};
Curve Loop(2) = {31, 11, -32, -10}; Plane Surface(2) = {2};
Curve Loop(3) = {32, 21, -33, -20}; Plane Surface(3) = {3};
Curve Loop(4) = {10, 20, 6, 7}; Plane Surface(4) = {4};
Transfinite Curve{32} = 3;

Physical Surface("ground") = {1};
Physical Surface("lining") = {2, 3};
Physical Surface("core") = {4};
Physical Curve("base") = {2};
Physical Curve("far") = {3};
Physical Curve("centre") = {1, 5, 6, 7, 31, 33};
Physical Curve("wall") = {11, 21};
Physical Curve("springline") = {32};
Physical Point("crown") = {31};

Mesh.ElementOrder = 2;
Mesh.MshFileVersion = 4.1;
