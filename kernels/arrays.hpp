// Read and write NumPy's arrays as matrices. A shape that does not fit declines the call.

#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>

#include "matrix.hpp"

namespace py = pybind11;

// An array of doubles or of complex doubles, in any layout, with `axes` axes.
template <int axes>
class Input {
public:
    explicit Input(const py::array& array)
        : data(static_cast<const char*>(array.data())),
          shape(array.shape()),
          strides(array.strides()) {
        const py::dtype type = array.dtype();
        is_complex = type.char_() == 'D';
        require(array.ndim() == axes && (is_complex || type.char_() == 'd') &&
                type.byteorder() == '=');
    }

    long size(int axis = 0) const { return long(shape[axis]); }
    bool is_square(long n) const { return size(0) == n && size(1) == n; }

    Complex operator()(long k, long i = 0, long j = 0) const {
        const char* entry = data + k * strides[0];
        if constexpr (axes > 1) entry += i * strides[1];
        if constexpr (axes > 2) entry += j * strides[2];
        const auto* parts = reinterpret_cast<const double*>(entry);
        return {parts[0], is_complex ? parts[1] : 0};
    }

    // The array itself, if it has two axes.
    Matrix matrix() const { return Matrix::of(size(0), size(1), *this); }

    // One matrix of a stack.
    Matrix operator[](long k) const {
        require(0 <= k && k < size());
        return Matrix::of(size(1), size(2), [&](int i, int j) { return (*this)(k, i, j); });
    }

private:
    const char* data;
    const py::ssize_t *shape, *strides;
    bool is_complex;
};

using Vector = Input<1>;
using Table = Input<2>;
using Stack = Input<3>;

inline void store(const Matrix& M, std::complex<double>* entries) {
    for (int i = 0; i < M.rows; i++)
        for (int j = 0; j < M.columns; j++) *entries++ = {M(i, j).re, M(i, j).im};
}

// A new stack of complex matrices.
class OutputStack {
public:
    py::array_t<std::complex<double>> array;

    OutputStack(long count, long rows, long columns) : array({count, rows, columns}) {}

    void set(long k, const Matrix& M) {
        require(M.rows == array.shape(1) && M.columns == array.shape(2));
        store(M, array.mutable_data() + k * M.size());
    }
};

inline py::array_t<std::complex<double>> to_array(const Matrix& M) {
    py::array_t<std::complex<double>> array({M.rows, M.columns});
    store(M, array.mutable_data());
    return array;
}

inline py::array_t<double> zeros(py::array::ShapeContainer shape) {
    py::array_t<double> array(std::move(shape));
    std::fill_n(array.mutable_data(), array.size(), 0.0);
    return array;
}
