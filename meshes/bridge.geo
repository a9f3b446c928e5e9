// A printed part, 12 long (x), 2 wide (y) and 3 high (z): a deck 1 thick on two legs 2 long.
// Structured 8-node hexahedra.
size = 0.5; width = 2;
x[] = {0, 2, 10, 12}; z[] = {0, 2, 3};

// The side view is five blocks: a leg at each end, and the deck in three pieces.
column[] = {0, 2, 0, 1, 2}; row[] = {0, 0, 1, 1, 1};
For i In {0:3}
  For k In {0:2}
    Point(1 + i + 4 * k) = {x[i], 0, z[k]};
  EndFor
EndFor
For i In {0:2}
  For k In {0:2}
    If (i != 1 || k > 0)
      p = 1 + i + 4 * k;
      Line(p) = {p, p + 1};
      Transfinite Curve{p} = (x[i + 1] - x[i]) / size + 1;
    EndIf
  EndFor
EndFor
For i In {0:3}
  For k In {0:1}
    p = 1 + i + 4 * k;
    Line(20 + p) = {p, p + 4};
    Transfinite Curve{20 + p} = (z[k + 1] - z[k]) / size + 1;
  EndFor
EndFor
For block In {0:4}
  p = 1 + column[block] + 4 * row[block];
  Curve Loop(1 + block) = {p, 21 + p, -(p + 4), -(20 + p)};
  Plane Surface(1 + block) = {1 + block};
EndFor
Transfinite Surface{1:5};
Recombine Surface{1:5};
Extrude {0, width, 0} { Surface{1:5}; Layers{width / size}; Recombine; }

Physical Surface("base") = Surface In BoundingBox{-1, -1, -0.01, 13, width + 1, 0.01};
Physical Volume("part") = Volume{:};

Mesh.MshFileVersion = 4.1;
