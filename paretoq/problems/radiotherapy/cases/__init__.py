"""Dose cases: what each beamlet gives each voxel, and which voxels form each structure."""
