// The (r, z) section of half a pressure vessel: a cylinder closed by a hemispherical cap.
// Structured, curved 9-node quadrilaterals.
inner = 1; outer = 1.1; length = 1.5;

Point(1) = {0, length, 0};
Point(2) = {inner, 0, 0}; Point(3) = {outer, 0, 0};
Point(4) = {inner, length, 0}; Point(5) = {outer, length, 0};
Point(6) = {0, length + inner, 0}; Point(7) = {0, length + outer, 0};
Line(1) = {2, 3}; Line(2) = {4, 5}; Line(3) = {6, 7};
Line(4) = {2, 4}; Line(5) = {3, 5};
Circle(6) = {4, 1, 6}; Circle(7) = {5, 1, 7};
Curve Loop(1) = {1, 5, -2, -4}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 7, -3, -6}; Plane Surface(2) = {2};

Transfinite Curve{1:3} = 3;
Transfinite Curve{4:7} = 13;
Transfinite Surface{1, 2};
Recombine Surface{1, 2};

Physical Curve("inside") = {4, 6};
Physical Curve("outside") = {5, 7};
Physical Curve("midplane") = {1};
Physical Curve("axis") = {3};
Physical Surface("wall") = {1, 2};

Mesh.ElementOrder = 2;
Mesh.MshFileVersion = 4.1;
