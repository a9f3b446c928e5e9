// A quarter of a plate, 0..4 by 0..4, with a hole of radius 1 at the origin.
// Curved 6-node triangles: fine out to r = 2, coarser beyond.
side = 4; radius = 1; fine = 0.15; coarse = 0.6;

Point(1) = {0, 0, 0};
Point(2) = {radius, 0, 0}; Point(3) = {side, 0, 0}; Point(4) = {side, side, 0};
Point(5) = {0, side, 0}; Point(6) = {0, radius, 0};
Line(1) = {2, 3}; Line(2) = {3, 4}; Line(3) = {4, 5}; Line(4) = {5, 6};
Circle(5) = {6, 1, 2};
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};

Field[1] = MathEval;
Field[1].F = Sprintf("Min(%g, %g + 0.35 * Max(0, Sqrt(x^2 + y^2) - 2))", coarse, fine);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;

Physical Curve("bottom") = {1};
Physical Curve("right") = {2};
Physical Curve("top") = {3};
Physical Curve("left") = {4};
Physical Curve("hole") = {5};
Physical Surface("plate") = {1};

Mesh.ElementOrder = 2;
Mesh.MshFileVersion = 4.1;
