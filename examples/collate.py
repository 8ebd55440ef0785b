"""A collate function for a graph transformer, which biases its attention by distances and by the edges on each path.

Needs PyTorch Geometric.
"""

import torch
from torch.utils.data import DataLoader
from torch_geometric.data import Batch, Data
from torch_geometric.utils import to_dense_batch

import fw_tensor as fw

MAX_HOPS, FARTHEST = 5, 20


def collate(graphs):
    batch = Batch.from_data_list(graphs)
    distances, edges = fw.batched_paths(batch, max_hops=MAX_HOPS)
    atoms, is_atom = to_dense_batch(batch.x, batch.batch)
    bond_types = torch.cat([batch.edge_attr, batch.edge_attr.new_zeros(1)])  # so that -1 finds the padding
    return {
        "atoms": atoms,
        "is_atom": is_atom,
        "distances": distances.clamp(max=FARTHEST).long(),
        "bonds": bond_types[edges],
    }


def random_molecule():
    """A tree in which each atom is bonded to an earlier one."""
    atoms = torch.arange(1, size := int(torch.randint(5, 40, ())))
    bonds = torch.stack([atoms, (torch.rand(size - 1) * atoms).long()])
    bond_types = torch.randint(1, 4, (size - 1,)).repeat(2)
    return Data(x=torch.randint(1, 9, (size,)), edge_index=torch.cat([bonds, bonds.flip(0)], 1), edge_attr=bond_types)


if __name__ == "__main__":
    molecules = [random_molecule() for _ in range(128)]
    for batch in DataLoader(molecules, batch_size=32, num_workers=2, collate_fn=collate):
        print(", ".join(f"{name} {tuple(values.shape)}" for name, values in batch.items()))
