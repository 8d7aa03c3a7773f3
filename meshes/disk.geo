// The disk of radius 0.5 about the origin. Boundary id 1, cell id 2.
// gmsh -2 disk.geo
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 0.5};
Physical Curve(1) = {1};
Physical Surface(2) = {1};

Mesh.MeshSizeMin = 0.03;
Mesh.MeshSizeMax = 0.03;
Mesh.MshFileVersion = 2.2;
