from harcube.classifiers.fast import _svm_kernels, _tree_kernels
from harcube.features import basic_kernels, codebook_kernels
from harcube.flows.warm import compile_kernels
from harcube.selection import entropy_kernels
from harcube.shape import dtw_kernel


def test_the_slow_kernels_are_compiled():
    compile_kernels()
    kernels = [basic_kernels._summarise, codebook_kernels.soft_histograms, entropy_kernels.mdl_cuts]
    kernels += [_svm_kernels.optimise, _tree_kernels.grow, _tree_kernels.add_leaves]
    assert all(kernel.signatures for kernel in [*kernels, dtw_kernel.asymmetric_distances])
