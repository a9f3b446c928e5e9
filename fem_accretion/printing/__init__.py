"""From a part's STL or G-code to voxels, and their build by the method of inherent strain."""
