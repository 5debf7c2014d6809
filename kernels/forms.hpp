// Quadratic forms in a change X of the gain, as real matrices over the flattened X.

#pragma once

#include "arrays.hpp"

// A sum of such forms. Only the lower triangle is summed, and `array` mirrors it.
class Form {
public:
    // For more entries in the gain, BLAS forms the sums sooner.
    static constexpr long MOST_ENTRIES = 64;

    Form(long ncon, long nmeas) : ncon(int(ncon)), nmeas(int(nmeas)), size(int(ncon * nmeas)) {
        require(ncon * nmeas <= MOST_ENTRIES);
        std::fill_n(sums, size * size, 0.0);
    }

    // Add Re trace(left X right X'), for Hermitian matrices.
    void add_kronecker(const Matrix& left, const Matrix& right) {
        require(left.rows == ncon && left.columns == ncon);
        require(right.rows == nmeas && right.columns == nmeas);
        add([&](int a, int b, int c, int d) { return real_product(left(c, a), right(b, d)); });
    }

    // Add Re trace(left X right X).
    void add_sandwich(const Matrix& left, const Matrix& right) {
        require(left.rows == nmeas && left.columns == ncon);
        require(right.rows == nmeas && right.columns == ncon);
        add([&](int a, int b, int c, int d) {
            return (real_product(left(d, a), right(b, c)) + real_product(left(b, c), right(d, a))) /
                   2;
        });
    }

    // Add `weight` times the squared modulus of the sum of E(a, b) X(a, b).
    void add_square(double weight, const Matrix& E) {
        require(E.rows == ncon && E.columns == nmeas);
        add([&](int a, int b, int c, int d) {
            return weight * real_product(conj(E(a, b)), E(c, d));
        });
    }

    py::array_t<double> array() const {
        py::array_t<double> H({size, size});
        double* entries = H.mutable_data();
        for (int i = 0; i < size; i++)
            for (int j = 0; j <= i; j++)
                entries[i * size + j] = entries[j * size + i] = sums[i * size + j];
        return H;
    }

private:
    const int ncon, nmeas, size;
    double sums[MOST_ENTRIES * MOST_ENTRIES];

    // Add the form whose coefficient of X(a, b) X(c, d) is coefficient(a, b, c, d).
    template <class Coefficient>
    void add(Coefficient coefficient) {
        for (int a = 0; a < ncon; a++)
            for (int b = 0; b < nmeas; b++) {
                double* sum = sums + (a * nmeas + b) * size;
                for (int c = 0; c <= a; c++)
                    for (int d = 0; d < nmeas; d++) *sum++ += coefficient(a, b, c, d);
            }
    }
};
