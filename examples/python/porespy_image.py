"""From a PoreSpy image to its permeability, and a picture of the flow and of the pores.

pip install . porespy
python3 examples/python/porespy_image.py [PICTURE]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import porespy as ps

import plmm

VOXEL_SIZE = 5e-6


def main(picture: str = "flow.png") -> None:
    pore = ps.generators.blobs(shape=[300, 500], porosity=0.68, blobiness=1.5, seed=1)
    flow = plmm.permeability(pore, voxel_size=VOXEL_SIZE, progress=True)
    parts = plmm.decompose(pore, voxel_size=VOXEL_SIZE)
    if not flow.percolates or parts.labels is None or parts.network is None:
        sys.exit("no path of pores crosses the image")
    print(f"porosity {flow.porosity:.3f}, permeability {flow.permeability_millidarcy:.0f} mD")

    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 3.6), layout="constrained")
    extent = (0, 1e3 * VOXEL_SIZE * pore.shape[1], 1e3 * VOXEL_SIZE * pore.shape[0], 0)
    speed = np.where(pore, 1e6 * np.linalg.norm(flow.velocity, axis=-1), np.nan)
    figure.colorbar(left.imshow(speed, extent=extent), label="Speed, µm/s")
    left.set(title=f"K = {flow.permeability_m2:.3g} m²", xlabel="x, mm", ylabel="y, mm")

    right.imshow(
        np.where(parts.labels > 0, parts.labels % 20, np.nan), cmap="tab20", extent=extent, interpolation="none"
    )
    ends = 1e3 * parts.network["pore.coords"][parts.network["throat.conns"]]
    right.plot(ends[..., 0].T, ends[..., 1].T, "k.-", linewidth=0.7)
    right.set(title=f"{parts.primary_grids} pores", xlabel="x, mm")
    figure.savefig(picture, dpi=120)


if __name__ == "__main__":
    main(*sys.argv[1:2])
