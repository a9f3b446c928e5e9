// A full ellipse with half-axes 2 (x) and 1 (y), in curved 9-node quadrilaterals:
// a block in the middle and a ring of four blocks around it.
a = 2; b = 1;
along = 14; across = 10; ring = 2;  // cells along x, along y and through the ring
c = Cos(0.8); s = Sin(0.8);

Point(1) = {0, 0, 0}; Point(2) = {a, 0, 0};
sx[] = {1, -1, -1, 1}; sy[] = {1, 1, -1, -1};
For i In {0:3}
  Point(11 + i) = {sx[i] * a * c, sy[i] * b * s, 0};
  Point(21 + i) = {sx[i] * 1.1, sy[i] * 0.42, 0};
EndFor

// An arc needs ends that differ in more than a sign, so each is drawn in two halves.
Point(15) = {0, b, 0}; Point(16) = {-a, 0, 0}; Point(17) = {0, -b, 0};
middle[] = {15, 16, 17, 2};
For i In {0:3}
  j = (i + 1) % 4;
  Ellipse(11 + i) = {11 + i, 1, 2, middle[i]};
  Ellipse(15 + i) = {middle[i], 1, 2, 11 + j};
  Line(21 + i) = {21 + i, 21 + j};
  Line(31 + i) = {21 + i, 11 + i};
EndFor
For i In {0:3}
  j = (i + 1) % 4;
  Curve Loop(1 + i) = {31 + i, 11 + i, 15 + i, -(31 + j), -(21 + i)};
  Plane Surface(1 + i) = {1 + i};
  Transfinite Surface{1 + i} = {21 + i, 11 + i, 11 + j, 21 + j};
EndFor
Curve Loop(5) = {21:24};
Plane Surface(5) = {5};
Transfinite Surface{5};

Transfinite Curve{11, 15, 13, 17} = along / 2 + 1;
Transfinite Curve{12, 16, 14, 18} = across / 2 + 1;
Transfinite Curve{21, 23} = along + 1;
Transfinite Curve{22, 24} = across + 1;
Transfinite Curve{31:34} = ring + 1;
Recombine Surface{1:5};

Physical Curve("surface") = {11:18};
Physical Surface("core") = {1:5};

Mesh.ElementOrder = 2;
Mesh.MshFileVersion = 4.1;
