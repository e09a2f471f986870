/* The AMPL Solver Library's view of an .nl file: each row's value and gradient at the start.
   With a second argument, it writes the model again under that name, in binary. */
#include "asl.h"
#include "nlp.h"

int main(int argc, char** argv) {
    ASL* asl = ASL_alloc(ASL_read_fg);
    FILE* file = jac0dim(argv[1], strlen(argv[1]));
    want_xpi0 = 1;
    if (argc > 2) return fg_wread(file, 0) || fg_write(argv[2], 0, ASL_write_binary);
    fg_read(file, 0);
    double* gradient = M1alloc(n_var * sizeof(double));
    for (int row = 0; row < n_con; ++row) {
        printf("%.17g", conival(row, X0, 0));
        congrd(row, X0, gradient, 0);
        for (int k = 0; k < n_var; ++k) printf(" %.17g", gradient[k]);
        printf("\n");
    }
    return 0;
}
