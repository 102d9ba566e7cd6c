// NumPy arrays whose shapes are checked as they come in, and arithmetic that every kernel shares.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstdint>
#include <limits>
#include <string>
#include <unordered_map>
#include <vector>

namespace kernels {

namespace py = pybind11;

using Index = py::ssize_t;
using Object = py::handle;
using Point = std::complex<double>;
using Shape = std::initializer_list<Index>;

constexpr Index ANY = -1;
constexpr double INF = std::numeric_limits<double>::infinity();
constexpr double NOT_A_NUMBER = std::numeric_limits<double>::quiet_NaN();
constexpr double PI = 3.14159265358979323846;

inline void require(bool holds, const char* complaint) {
    if (!holds) throw py::value_error(complaint);
}

template <class T>
using Owner = py::array_t<T, py::array::c_style | py::array::forcecast>;

// It is copied only if its type or its order differs, and is null if it cannot be.
template <class T>
Owner<T> as_array(Object source) {
    return Owner<T>::check_(source) ? py::reinterpret_borrow<Owner<T>>(source) : Owner<T>::ensure(source);
}

template <class T>
class Array {
public:
    // An input.
    Array(Object source, const char* name, Shape shape) : owner(as_array<T>(source)) {
        if (!owner) throw py::type_error(std::string(name) + " must be an array of numbers");
        bool fits = owner.ndim() == Index(shape.size());
        for (Index axis = 0; fits && axis < owner.ndim(); ++axis) {
            fits = shape.begin()[axis] == ANY || shape.begin()[axis] == owner.shape(axis);
        }
        if (!fits) throw py::value_error(std::string(name) + " must have the shape " + describe(shape));
        attach();
    }

    // An output.
    explicit Array(Shape shape, T value = T()) : owner(std::vector<Index>(shape)) {
        attach();
        std::fill_n(data, owner.size(), value);
    }

    Index size(int axis = 0) const { return extent[axis]; }
    T& operator()(Index i) const { return data[i]; }
    T& operator()(Index i, Index j) const { return data[i * extent[1] + j]; }
    T& operator()(Index i, Index j, Index k) const { return data[(i * extent[1] + j) * extent[2] + k]; }
    py::object release() const { return owner; }

private:
    Owner<T> owner;
    T* data = nullptr;
    Index extent[3] = {1, 1, 1};

    void attach() {
        data = const_cast<T*>(owner.data());
        std::copy_n(owner.shape(), owner.ndim(), extent);
    }

    static std::string describe(Shape shape) {
        std::string text;
        for (Index size : shape) text += (text.empty() ? "" : ", ") + (size == ANY ? "any" : std::to_string(size));
        return "(" + text + ")";
    }
};

using Reals = Array<double>;
using Points = Array<Point>;
using Flags = Array<bool>;
using Indices = Array<std::int64_t>;

// One value for each of `count` things, or a single one for them all.
template <class T>
class Each {
public:
    Each(Object source, const char* name, Index count) : owner(as_array<T>(source)) {
        if (!owner || (owner.size() != 1 && owner.size() != count)) {
            throw py::value_error(std::string(name) + " must hold 1 or " + std::to_string(count) + " numbers");
        }
        data = owner.data();
        stride = owner.size() != 1;
    }

    T operator()(Index i) const { return data[i * stride]; }

private:
    Owner<T> owner;
    const T* data;
    Index stride;
};

// Python finds an attribute several times as fast by a name that it has seen before. `name` is a literal.
inline py::object attribute_of(Object record, const char* name) {
    static std::unordered_map<const char*, PyObject*> interned;
    PyObject*& key = interned[name];
    if (!key && !(key = PyUnicode_InternFromString(name))) throw py::error_already_set();
    return py::getattr(record, key);
}

template <class T>
Array<T> array_of(Object record, const char* name, Shape shape) {
    return Array<T>(attribute_of(record, name), name, shape);
}

inline double number_of(Object record, const char* name) { return attribute_of(record, name).cast<double>(); }

template <class... Arrays>
py::tuple released(const Arrays&... arrays) {
    return py::make_tuple(arrays.release()...);
}

// As in NumPy, a NaN wins, so that it cannot pass for a distance that is safe.
inline double least(double a, double b) { return a < b || std::isnan(a) ? a : b; }
inline double most(double a, double b) { return a > b || std::isnan(a) ? a : b; }
inline double clip(double value, double low, double high) { return least(most(value, low), high); }

// Rounded down, and into 0 to `last`. A NaN gives 0.
inline Index index_at(double position, Index last) {
    return position > 0 ? (position < double(last) ? Index(position) : last) : 0;
}

inline double square(double value) { return value * value; }
inline double dot(Point a, Point b) { return a.real() * b.real() + a.imag() * b.imag(); }
inline double cross(Point a, Point b) { return a.real() * b.imag() - a.imag() * b.real(); }
inline double length(Point a) { return std::sqrt(dot(a, a)); }
inline Point unit(double angle) { return {std::cos(angle), std::sin(angle)}; }
inline Point in_frame(Point vector, Point axis) { return {dot(axis, vector), cross(axis, vector)}; }

}  // namespace kernels
