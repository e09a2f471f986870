cdef extern from "common/threaded.hpp" namespace "ncp" nogil:
    const int ROOT_TERMS
    int openmp_threads()
    void set_openmp_threads(int)

    ctypedef void (*OwnPhi)(
        void*, Py_ssize_t, const double*, const double*, double*, double*, double*
    ) noexcept nogil

    cdef struct Function:
        int family
        double p, theta, alpha, mu
        int whole_power
        double* root
        OwnPhi own
        void* context

    cdef struct Kernels:
        const char* name

    const Kernels* supported_kernels(int index)

    cdef cppclass Machine:
        const Kernels* kernels
        int threads
        void evaluate(
            const Function&, int, Py_ssize_t, const double*, const double*, double*, double*, double*
        )
        double merit(const Function&, Py_ssize_t, const double*, const double*) except +
        double box_equation(
            const Function&, Py_ssize_t, const double*, const double*, const double*, const double*,
            double*, double*, double*
        ) except +
        double box_residual(Py_ssize_t, const double*, const double*, const double*, const double*) except +


cdef class CompiledFunction:
    cdef Function function
    cdef list call

    cdef int raise_pending(self) except -1


cdef Machine machine() noexcept nogil
