// Small complex matrices that live on the stack, with the operators of matrix algebra.

#pragma once

#include <algorithm>
#include <cmath>
#include <initializer_list>

// A matrix is too large, singular or not finite. NumPy takes the call, and reports any error.
struct Declined {};

inline void require(bool condition) {
    if (!condition) throw Declined{};
}

// Unlike std::complex, it costs nothing to create, and its product has no case for infinities.
struct Complex {
    double re, im;
};

inline Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
inline Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
inline Complex operator*(double a, Complex b) { return {a * b.re, a * b.im}; }
inline Complex operator*(Complex a, Complex b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
inline void operator+=(Complex& a, Complex b) { a = a + b; }
inline void operator-=(Complex& a, Complex b) { a = a - b; }
inline Complex conj(Complex a) { return {a.re, -a.im}; }
inline double squared(Complex a) { return a.re * a.re + a.im * a.im; }
inline Complex reciprocal(Complex a) { return 1 / squared(a) * conj(a); }
inline double real_product(Complex a, Complex b) { return a.re * b.re - a.im * b.im; }

class Matrix {
public:
    static constexpr long CAPACITY = 400;
    const int rows, columns;

    // The entries are not set.
    Matrix(long rows, long columns) : rows(int(rows)), columns(int(columns)) {
        require(rows * columns <= CAPACITY);
    }
    Matrix(const Matrix& other) : Matrix(other.rows, other.columns) {
        std::copy_n(other.entries, size(), entries);
    }

    // Return the matrix whose entry (i, j) is entry(i, j).
    template <class Entry>
    static Matrix of(long rows, long columns, Entry entry) {
        Matrix M(rows, columns);
        for (int i = 0; i < M.rows; i++)
            for (int j = 0; j < M.columns; j++) M(i, j) = entry(i, j);
        return M;
    }
    static Matrix identity(int n) {
        return of(n, n, [](int i, int j) { return Complex{double(i == j), 0}; });
    }

    int size() const { return rows * columns; }
    Complex& operator()(int i, int j) { return entries[i * columns + j]; }
    Complex operator()(int i, int j) const { return entries[i * columns + j]; }

    // The conjugate transpose.
    Matrix H() const {
        return of(columns, rows, [this](int i, int j) { return conj((*this)(j, i)); });
    }

private:
    Complex entries[CAPACITY];
};

inline Matrix operator+(const Matrix& A, const Matrix& B) {
    require(A.rows == B.rows && A.columns == B.columns);
    return Matrix::of(A.rows, A.columns, [&](int i, int j) { return A(i, j) + B(i, j); });
}

inline Matrix operator-(const Matrix& A, const Matrix& B) {
    require(A.rows == B.rows && A.columns == B.columns);
    return Matrix::of(A.rows, A.columns, [&](int i, int j) { return A(i, j) - B(i, j); });
}

inline Matrix operator*(double factor, const Matrix& A) {
    return Matrix::of(A.rows, A.columns, [&](int i, int j) { return factor * A(i, j); });
}

inline Matrix operator*(const Matrix& A, const Matrix& B) {
    require(A.columns == B.rows);
    return Matrix::of(A.rows, B.columns, [&](int i, int j) {
        Complex sum{0, 0};
        for (int k = 0; k < A.columns; k++) sum += A(i, k) * B(k, j);
        return sum;
    });
}

// Return A* A.
inline Matrix gram(const Matrix& A) {
    Matrix S(A.columns, A.columns);
    for (int i = 0; i < A.columns; i++)
        for (int j = 0; j <= i; j++) {
            Complex sum{0, 0};
            for (int k = 0; k < A.rows; k++) sum += conj(A(k, i)) * A(k, j);
            S(i, j) = sum;
            S(j, i) = conj(sum);
        }
    return S;
}

// Return the inverse, by Gauss-Jordan elimination with partial pivoting.
inline Matrix inverse(Matrix A) {
    const int n = A.rows;
    require(A.columns == n);
    Matrix X = Matrix::identity(n);
    for (int k = 0; k < n; k++) {
        int pivot = k;
        for (int i = k + 1; i < n; i++)
            if (squared(A(i, k)) > squared(A(pivot, k))) pivot = i;
        require(std::isnormal(squared(A(pivot, k))));
        const Complex factor = reciprocal(A(pivot, k));
        for (Matrix* M : {&A, &X})
            for (int j = 0; j < n; j++) {
                std::swap((*M)(k, j), (*M)(pivot, j));
                (*M)(k, j) = factor * (*M)(k, j);
            }
        for (int i = 0; i < n; i++) {
            if (i == k) continue;
            const Complex share = A(i, k);
            for (int j = k; j < n; j++) A(i, j) -= share * A(k, j);
            for (int j = 0; j < n; j++) X(i, j) -= share * X(k, j);
        }
    }
    return X;
}
