"""Compiled versions of scikit-learn's tree, forest and RBF SVM: the same methods, in less time."""
