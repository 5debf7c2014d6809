// The eigenvalues of a small positive semidefinite matrix, to rounding errors in the largest.
//
// The methods are LAPACK's (Golub and Van Loan, Matrix Computations, section 8.3). At these sizes
// its routines spend most of their time on preparing for large matrices.

#pragma once

#include <array>
#include <numeric>
#include <utility>

#include "matrix.hpp"

constexpr int MOST_ROWS = 16;
// An entry under this share of the trace is rounding.
constexpr double NEGLIGIBLE = 1e-17;
// A step towards a cluster of roots has only half the digits, and must not land among them.
constexpr double SHORT_OF_THE_ROOT = 1 - 1e-5;
// Far more than any finite matrix needs.
constexpr int MOST_ITERATIONS = 300;

using Reals = std::array<double, MOST_ROWS>;

// The real matrix with d on its diagonal and e beside it, times `trace`.
struct Tridiagonal {
    int n;
    double trace;
    Reals d, e;
};

// Return T with S = Q T Q*, by Householder's reflections. Q, if given, starts as the identity.
inline Tridiagonal tridiagonal(const Matrix& S, Matrix* Q = nullptr) {
    const int n = S.rows;
    require(0 < n && n <= MOST_ROWS);
    Tridiagonal T{n, 0, {}, {}};
    for (int i = 0; i < n; i++) T.trace += S(i, i).re;
    require(std::isfinite(T.trace));
    if (!std::isnormal(T.trace)) return T;
    Matrix A = 1 / T.trace * S;
    for (int k = 0; k < n; k++) {
        T.d[k] = A(k, k).re;
        const int first = k + 1;
        double square = 0;
        for (int i = first; i < n; i++) square += squared(A(i, k));
        if (square < NEGLIGIBLE * NEGLIGIBLE) continue;

        // The reflection is I - tau v v*, and takes A to A - v w* - w v*.
        T.e[k] = -std::copysign(std::sqrt(square), A(first, k).re);
        const Complex lead = A(first, k) - Complex{T.e[k], 0}, tau = -1 / T.e[k] * lead;
        const Complex scale = reciprocal(lead);
        Complex v[MOST_ROWS], w[MOST_ROWS], overlap{0, 0};
        for (int i = first; i < n; i++) v[i] = i == first ? Complex{1, 0} : scale * A(i, k);
        const auto times_v = [&](const Matrix& M, int i) {
            Complex sum{0, 0};
            for (int j = first; j < n; j++) sum += M(i, j) * v[j];
            return tau * sum;
        };
        for (int i = first; i < n; i++) {
            w[i] = times_v(A, i);
            overlap += conj(w[i]) * v[i];
        }
        for (int i = first; i < n; i++) w[i] -= 0.5 * tau * overlap * v[i];
        for (int i = first; i < n; i++)
            for (int j = first; j <= i; j++) {
                A(i, j) -= v[i] * conj(w[j]) + w[i] * conj(v[j]);
                A(j, i) = conj(A(i, j));
            }
        for (int i = 1; Q && i < n; i++) {
            const Complex along = times_v(*Q, i);
            for (int j = first; j < n; j++) (*Q)(i, j) -= along * conj(v[j]);
        }
    }
    return T;
}

// Laguerre's iteration falls steadily to the largest root of the characteristic polynomial p.
inline double largest_eigenvalue(const Matrix& S) {
    const auto [n, trace, d, e] = tridiagonal(S);
    double square = 0;
    for (int i = 0; i < n; i++) square += d[i] * d[i] + 2 * e[i] * e[i];
    double x = std::sqrt(square);
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        // p and its first two derivatives, for the last two leading minors.
        std::array<double, 3> before{1, 0, 0}, p{x - d[0], 1, 0};
        for (int i = 1; i < n; i++) {
            const double a = x - d[i], b = e[i - 1] * e[i - 1];
            before = std::exchange(p, {a * p[0] - b * before[0], a * p[1] - b * before[1] + p[0],
                                       a * p[2] - b * before[2] + 2 * p[1]});
        }
        if (!(p[0] > 0 && p[1] > 0)) return trace * x;
        const double newton = p[0] / p[1], spread = (n - 1) * (n - 1 - n * newton * p[2] / p[1]);
        const double step = n * newton / (1 + std::sqrt(std::max(spread, 0.0)));
        if (step < 1e-14 * x) return trace * x;
        x -= SHORT_OF_THE_ROOT * step;
    }
    throw Declined{};
}

// Make one implicit QL step on the rows from `first` to `last`, and turn the columns of Q with it.
inline void ql_step(Tridiagonal& T, int first, int last, Matrix& Q) {
    auto &d = T.d, &e = T.e;
    const double half = (d[first + 1] - d[first]) / (2 * e[first]);
    const double shift =
        d[first] - e[first] / (half + std::copysign(std::sqrt(half * half + 1), half));
    double g = d[last] - shift, sine = 1, cosine = 1, moved = 0;
    for (int i = last - 1; i >= first; i--) {
        const double f = sine * e[i], b = cosine * e[i], length = std::sqrt(f * f + g * g);
        require(length > 0);
        e[i + 1] = length;
        sine = f / length;
        cosine = g / length;
        const double lower = d[i + 1] - moved, r = (d[i] - lower) * sine + 2 * cosine * b;
        moved = sine * r;
        d[i + 1] = lower + moved;
        g = cosine * r - b;
        for (int k = 0; k < T.n; k++) {
            const Complex one = Q(k, i), other = Q(k, i + 1);
            Q(k, i) = cosine * one - sine * other;
            Q(k, i + 1) = sine * one + cosine * other;
        }
    }
    d[first] -= moved;
    e[first] = g;
    e[last] = 0;
}

// Return the eigenvectors, and set `values` to their eigenvalues, in falling order.
inline Matrix eigenvectors(const Matrix& S, Reals& values) {
    Matrix Q = Matrix::identity(S.rows);
    Tridiagonal T = tridiagonal(S, &Q);
    for (int first = 0, steps = 0; first < T.n - 1;) {
        int last = first;
        while (std::abs(T.e[last]) > 10 * NEGLIGIBLE) last++;
        if (last == first) {
            first++;
        } else {
            require(++steps < MOST_ITERATIONS);
            ql_step(T, first, last, Q);
        }
    }
    std::array<int, MOST_ROWS> order;
    std::iota(order.begin(), order.end(), 0);
    std::sort(order.begin(), order.begin() + T.n, [&](int i, int j) { return T.d[i] > T.d[j]; });
    for (int j = 0; j < T.n; j++) values[j] = T.trace * T.d[order[j]];
    return Matrix::of(T.n, T.n, [&](int i, int j) { return Q(i, order[j]); });
}
