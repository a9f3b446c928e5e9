// A clevis for `fem-accretion build`, in mm. Its surface: gmsh clevis.geo -2 -bin -o clevis.stl
SetFactory("OpenCASCADE");
Box(1) = {-30, -12, 0, 60, 24, 4};
For k In {0 : 1}
  y = -12 + 20 * k;
  Cylinder(10 + k) = {0, y, 15, 0, 4, 0, 9};
  Wedge(20 + 10 * k) = {0, 0, 0, 22, 11, 4, 9};
  Rotate{{1, 0, 0}, {0, 0, 0}, Pi / 2}{Volume{20 + 10 * k};}
  Translate{0, y + 4, 4}{Volume{20 + 10 * k};}
  other~{k}() = Symmetry{1, 0, 0, 0}{Duplicata{Volume{20 + 10 * k};}};
  BooleanUnion(100 + 100 * k) = {Volume{10 + k}; Delete;}{Volume{20 + 10 * k, other~{k}()}; Delete;};
EndFor
BooleanUnion(300) = {Volume{1}; Delete;}{Volume{100, 200}; Delete;};
Cylinder(301) = {0, -13, 15, 0, 26, 0, 4.5};
Cylinder(302) = {-23, 0, -1, 0, 0, 6, 3.5};
Cylinder(303) = {23, 0, -1, 0, 0, 6, 3.5};
BooleanDifference(400) = {Volume{300}; Delete;}{Volume{301 : 303}; Delete;};
Mesh.MeshSizeFromCurvature = 20;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeMax = 12;
