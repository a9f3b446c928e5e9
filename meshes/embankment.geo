// Half an embankment on its ground; x = 0 is the centre line and y = 0 the ground level.
// The fill is 6 high in lifts of 1, with a crest half-width of 4 and a slope of 1 in 2.
width = 30; depth = 10; lifts = 6; crest = 4; run = 2;
fine = 1; coarse = 3;

// Level i runs from point 10 + i on the centre line to point 20 + i on the slope.
For i In {0:lifts}
  Point(10 + i) = {0, i, 0, fine};
  Point(20 + i) = {crest + run * (lifts - i), i, 0, fine};
  Line(10 + i) = {10 + i, 20 + i};
EndFor
For i In {1:lifts}
  Line(20 + i) = {19 + i, 20 + i};
  Line(30 + i) = {9 + i, 10 + i};
  Curve Loop(i) = {9 + i, 20 + i, -(10 + i), -(30 + i)};
  Plane Surface(i) = {i};
  Physical Surface(Sprintf("lift %g", i)) = {i};
EndFor

Point(1) = {0, -depth, 0, coarse}; Point(2) = {width, -depth, 0, coarse};
Point(3) = {width, 0, 0, coarse};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 20}; Line(4) = {10, 1};
Curve Loop(100) = {1, 2, 3, -10, 4};
Plane Surface(100) = {100};

Physical Surface("ground") = {100};
Physical Curve("base") = {1};
Physical Curve("far") = {2};
Physical Curve("centre") = {4, 31:30 + lifts};

Mesh.MshFileVersion = 4.1;
