// A full ellipse with half-axes 2 (x) and 1 (y), in curved 6-node triangles.
a = 2; b = 1;

Point(1) = {0, 0, 0};
Point(2) = {a, 0, 0}; Point(3) = {0, b, 0}; Point(4) = {-a, 0, 0}; Point(5) = {0, -b, 0};
Ellipse(1) = {2, 1, 2, 3}; Ellipse(2) = {4, 1, 4, 3};
Ellipse(3) = {4, 1, 4, 5}; Ellipse(4) = {2, 1, 2, 5};
Curve Loop(1) = {1, -2, 3, -4};
Plane Surface(1) = {1};

// Twelve edges to a quarter, shortest at the tips, where the curvature is greatest.
Transfinite Curve{1:4} = 13 Using Progression 1.05;
Point(6) = {-0.8, 0, 0, 0.5}; Point(7) = {0.8, 0, 0, 0.5};
Point{6, 7} In Surface{1};
MeshSize{1} = 0.5;
Point{1} In Surface{1};

Physical Curve("surface") = {1:4};
Physical Surface("core") = {1};

Mesh.ElementOrder = 2;
Mesh.MshFileVersion = 4.1;
