from ncpcore._kernels cimport Machine


cdef extern from "matrix/matrix.hpp" namespace "ncp" nogil:
    cdef cppclass MatrixView:
        int n
        const double* values
        const int* starts
        const int* columns
        void affine(const Machine&, const double*, const double*, double*)
        void precise_affine(const double*, const double*, double*)
        void absolute_product(const Machine&, const double*, double*)
        void projected_sweep(
            const Machine&, const double*, const double*, const double*, const double*, double*, bint
        )
        void label_components(int*)
        double least_diagonal()
        double positive_share()
        double skew_share()
        bint is_symmetric() except +


cdef class CompiledMatrix:
    cdef MatrixView view
    cdef tuple arrays
