// An L-shaped bracket, 1 wide (y): a plate 0.5 thick and 2 high on the wall x = 0,
// and an arm 0.5 thick that reaches to x = 3 with its top at z = 2. 4-node tetrahedra.
size = 0.6;

Point(1) = {0, 0, 0, size}; Point(2) = {0.5, 0, 0, size}; Point(3) = {0.5, 0, 1.5, size};
Point(4) = {3, 0, 1.5, size}; Point(5) = {3, 0, 2, size}; Point(6) = {0, 0, 2, size};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};

// made[1] is the volume, and made[1 + i] the face swept by line i.
made[] = Extrude {0, 1, 0} { Surface{1}; };

Physical Surface("tip") = {made[5]};
Physical Surface("top") = {made[6]};
Physical Surface("wall") = {made[7]};
Physical Volume("bracket") = {made[1]};

Mesh.MshFileVersion = 4.1;
