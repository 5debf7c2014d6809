// The compiled twins of the functions that are marked @compiled in the package.
//
// Each has the name and the arguments of its Python function, whose docstring says what it does.

#include <numeric>
#include <vector>

#include "arrays.hpp"
#include "forms.hpp"
#include "hermitian.hpp"

using py::array;

namespace {

// BLAS is the quicker for more products than these: in a response at one point, and in a programme.
constexpr long MOST_PRODUCTS = 1000, MOST_ROW_PRODUCTS = 8000;
constexpr double TINY = 1e-300;

// evaluate/modes.py

py::object left_eigenvectors(array V_) {
    const Matrix V = Table(V_).matrix();
    require(V.rows == V.columns && V.rows <= MOST_ROWS);
    const Matrix W = inverse(V);
    auto conditions = zeros({V.rows});
    for (int i = 0; i < V.rows; i++) {
        double largest = 0;
        for (int j = 0; j < V.rows; j++) {
            require(squared(W(i, j)) < 1e200);
            largest = std::max(largest, squared(W(i, j) * V(j, i)));
        }
        conditions.mutable_at(i) = std::sqrt(largest);
    }
    return py::make_tuple(to_array(W), conditions);
}

// evaluate/poles.py

py::object worst_poles(py::tuple modes, array B_, array C_, array values_, array factors_,
                       long most) {
    const array poles_ = modes[0], V_ = modes[1], W_ = modes[2];
    const Vector poles(poles_), values(values_), factors(factors_);
    const Table V(V_), W(W_);
    const Matrix B = Table(B_).matrix(), C = Table(C_).matrix();
    const long n = poles.size();
    require(values.size() == n && factors.size() == n && V.is_square(n) && W.is_square(n));
    std::vector<long> worst;
    for (long i = 0; i < n; i++) {
        require(!std::isnan(values(i).re));
        if (poles(i).im >= 0) worst.push_back(i);
    }
    std::stable_sort(worst.begin(), worst.end(),
                     [&](long i, long j) { return values(i).re > values(j).re; });
    const long count = std::min(long(worst.size()), most);
    auto own = zeros({count});
    OutputStack residues(count, C.rows, B.columns);
    for (long k = 0; k < count; k++) {
        const long pole = worst[k];
        const Matrix v = Matrix::of(n, 1, [&](int i, int) { return V(i, pole); });
        const Matrix w = Matrix::of(1, n, [&](int, int j) { return factors(pole) * W(pole, j); });
        own.mutable_at(k) = values(pole).re;
        residues.set(k, (C * v) * (w * B));
    }
    return py::make_tuple(py::array_t<long>(count, worst.data()), own, residues.array);
}

// evaluate/response.py

py::object modal_response(array points_, array poles_, array C_, array B_, array D_) {
    const Vector points(points_), poles(poles_);
    const Table C(C_), B(B_), D(D_);
    const long n = poles.size(), nw = D.size(1), size = D.size(0) * nw;
    require(C.size(1) == n && B.size(0) == n && C.size(0) == D.size(0) && B.size(1) == nw);
    require(n * size <= MOST_PRODUCTS);
    // With the residues' parts apart, the sums below run on the processor's vector units.
    double real[MOST_PRODUCTS], imaginary[MOST_PRODUCTS];
    for (long mode = 0, at = 0; mode < n; mode++)
        for (long i = 0; i < C.size(0); i++)
            for (long j = 0; j < nw; j++, at++) {
                const Complex residue = C(i, mode) * B(mode, j);
                real[at] = residue.re;
                imaginary[at] = residue.im;
            }
    const Matrix direct = D.matrix();
    OutputStack T(points.size(), D.size(0), nw);
    for (long k = 0; k < points.size(); k++) {
        double re[Matrix::CAPACITY], im[Matrix::CAPACITY];
        std::fill_n(re, size, 0.0);
        std::fill_n(im, size, 0.0);
        for (long mode = 0; mode < n; mode++) {
            const Complex gap = points(k) - poles(mode), r = reciprocal(gap);
            require(std::isnormal(squared(gap)));
            for (long i = 0, at = mode * size; i < size; i++, at++) {
                re[i] += r.re * real[at] - r.im * imaginary[at];
                im[i] += r.re * imaginary[at] + r.im * real[at];
            }
        }
        const auto sum = [&](int i, int j) {
            return Complex{re[i * nw + j], im[i * nw + j]} + direct(i, j);
        };
        T.set(k, Matrix::of(direct.rows, nw, sum));
    }
    return T.array;
}

py::object largest_squared(array T_) {
    const Stack T(T_);
    auto squares = zeros({T.size()});
    for (long k = 0; k < T.size(); k++)
        squares.mutable_at(k) =
            largest_eigenvalue(T.size(1) < T.size(2) ? gram(T[k].H()) : gram(T[k]));
    return squares;
}

// evaluate/hinf.py

py::object along_singular_vectors(array T_, array L_, array R_) {
    const Stack T(T_), L(L_), R(R_);
    const long count = T.size(), nw = T.size(2);
    auto sigma = zeros({count, nw});
    OutputStack left(count, nw, L.size(2)), right(count, R.size(1), nw);
    for (long k = 0; k < count; k++) {
        Reals squares;
        const Matrix loop = T[k], V = eigenvectors(gram(loop), squares);
        for (long j = 0; j < nw; j++) sigma.mutable_at(k, j) = std::sqrt(std::abs(squares[j]));
        left.set(k, V.H() * (loop.H() * L[k]));
        right.set(k, R[k] * V);
    }
    return py::make_tuple(sigma, left.array, right.array);
}

py::object turning(py::tuple sides, py::array_t<long long> at, py::array_t<long long> rank,
                   array weights_, double blur) {
    const array sigma_ = sides[0], left_ = sides[1], right_ = sides[2], L_ = sides[3];
    const Table sigma(sigma_);
    const Stack lefts(left_), rights(right_), L(L_);
    const Vector weights(weights_);
    const long ncon = L.size(2), nmeas = rights.size(1);
    Form form(ncon, nmeas);
    for (long row = 0; row < weights.size(); row++) {
        const long k = long(at.at(row));
        const int own = int(rank.at(row));
        const Matrix left = lefts[k], right = rights[k];
        require(k < sigma.size() && 0 <= own && own < left.rows && left.columns == ncon);
        require(left.rows == sigma.size(1) && right.columns == sigma.size(1));
        const double s = sigma(k, own).re + TINY, share = weights(row).re / s;
        const Matrix Rv = Matrix::of(nmeas, 1, [&](int b, int) { return right(b, own); });
        form.add_kronecker(share * gram(L[k]), Rv * Rv.H());
        for (int j = 0; j < sigma.size(1); j++) {
            const double other = sigma(k, j).re;
            const double gap = j == own ? -4 * s * s : (std::abs(s - other) + blur) * (s + other);
            form.add_square(share / gap, Matrix::of(ncon, nmeas, [&](int a, int b) {
                                return left(j, a) * right(b, own) +
                                       conj(left(own, a) * right(b, j));
                            }));
        }
    }
    return form.array();
}

// numerics/forms.py

py::object sandwich(array left_, array right_) {
    const Stack left(left_), right(right_);
    Form form(left.size(2), left.size(1));
    for (long k = 0; k < left.size(); k++) form.add_sandwich(left[k], right[k]);
    return form.array();
}

py::object kronecker(array left_, array right_) {
    const Stack left(left_), right(right_);
    Form form(left.size(1), right.size(1));
    for (long k = 0; k < left.size(); k++) form.add_kronecker(left[k], right[k]);
    return form.array();
}

// evaluate/metric.py

py::object gauss_newton(py::tuple metric, array X_, array wanted_) {
    const array left_ = metric[0], right_ = metric[1], G_ = metric[2];
    const Stack lefts(left_), rights(right_), Gs(G_);
    const Matrix X = Table(X_).matrix(), wanted = Table(wanted_).matrix();
    const int ncon = X.rows, nmeas = X.columns;
    Form normal(ncon, nmeas);
    auto gradient = zeros({X.size()});
    for (long k = 0; k < Gs.size(); k++) {
        const Matrix left = lefts[k], right = rights[k], G = Gs[k];
        const Matrix Q = ncon < nmeas ? inverse(Matrix::identity(ncon) - X * G) * X
                                      : X * inverse(Matrix::identity(nmeas) - G * X);
        const Matrix before = Matrix::identity(ncon) + Q * G,
                     after = Matrix::identity(nmeas) + G * Q;
        const Matrix L = before.H() * left, R = right * after.H();
        normal.add_kronecker(L * before, after * R);
        const Matrix slope = L * (Q - wanted) * R;
        for (int i = 0; i < X.size(); i++)
            gradient.mutable_data()[i] += slope(i / nmeas, i % nmeas).re;
    }
    return py::make_tuple(normal.array(), gradient);
}

// methods/direct/step.py

py::object unit_rows(array slopes_, array J_, array slacks_) {
    const Table slopes(slopes_), J(J_), slacks(slacks_);
    const long count = slopes.size(), size = J.size(1), width = size + slacks.size(1);
    require(slopes.size(1) == J.size() && slacks.size() == count);
    require(count * J.size() * size <= MOST_ROW_PRODUCTS);
    auto A = zeros({count, width}), lengths = zeros({count});
    for (long i = 0; i < count; i++) {
        double* row = A.mutable_data() + i * width;
        for (long k = 0; k < J.size(); k++)
            for (long j = 0; j < size; j++) row[j] += slopes(i, k).re * J(k, j).re;
        for (long j = size; j < width; j++) row[j] = slacks(i, j - size).re;
        const double length = std::sqrt(std::inner_product(row, row + width, row, 0.0)) + TINY;
        for (long j = 0; j < width; j++) row[j] /= length;
        lengths.mutable_at(i) = length;
    }
    return py::make_tuple(A, lengths);
}

// Return None for a call that the kernel declines.
template <class... Arguments>
auto or_none(py::object (*kernel)(Arguments...)) {
    return [kernel](Arguments... arguments) -> py::object {
        try {
            return kernel(arguments...);
        } catch (const Declined&) {
            return py::none();
        }
    };
}

}  // namespace

PYBIND11_MODULE(_kernels, module) {
    module.def("left_eigenvectors", or_none(left_eigenvectors));
    module.def("worst_poles", or_none(worst_poles));
    module.def("unit_rows", or_none(unit_rows));
    module.def("modal_response", or_none(modal_response));
    module.def("largest_squared", or_none(largest_squared));
    module.def("along_singular_vectors", or_none(along_singular_vectors));
    module.def("turning", or_none(turning));
    module.def("sandwich", or_none(sandwich));
    module.def("kronecker", or_none(kronecker));
    module.def("gauss_newton", or_none(gauss_newton));
}
