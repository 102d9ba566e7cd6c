// The least |z|² such that normals·z ≥ demands, for a few unknowns and any number of rows.
// The optimum rests on at most as many rows as there are unknowns: its basis. The most violated row enters the basis
// until none is violated.
#pragma once

#include <bitset>
#include <numeric>

#include "array.hpp"

namespace kernels {

class LeastNorm {
public:
    static constexpr Index NO_ROW = -1, MOST_UNKNOWNS = 20;
    std::vector<double> z;
    std::vector<Index> basis;

    LeastNorm(Index unknowns, Index count) : unknowns(unknowns), count(count), rows(count * (unknowns + 1)) {}

    // Whether there is an optimum.
    bool solve(const Reals& normals, const Reals& demands, Index run) {
        z.assign(unknowns, 0);
        basis.clear();
        if (!load(normals, demands, run)) return false;
        for (int pivot = 0; pivot < MOST_PIVOTS; ++pivot) {
            const Index entering = most_violated();
            if (entering == NO_ROW) return true;
            if (!(demand(entering) < OUT_OF_REACH && enter(entering))) return false;
        }
        return false;
    }

private:
    static constexpr int MOST_PIVOTS = 60;
    static constexpr double TOLERANCE = 1e-9, OUT_OF_REACH = 1e9, DEPENDENT = 1e-14, OPTIMAL = 1e-7;
    const Index unknowns, count;
    std::vector<double> rows;  // each of unit length, and followed by its demand

    double* normal(Index row) { return &rows[row * (unknowns + 1)]; }
    double& demand(Index row) { return normal(row)[unknowns]; }
    double product(const double* a, const double* b) const { return std::inner_product(a, a + unknowns, b, 0.0); }
    double shortfall(Index row, const std::vector<double>& at) { return demand(row) - product(normal(row), at.data()); }

    bool load(const Reals& normals, const Reals& demands, Index run) {
        for (Index row = 0; row < count; ++row) {
            for (Index k = 0; k < unknowns; ++k) normal(row)[k] = normals(k, run, row);
            const double size = std::sqrt(product(normal(row), normal(row))) + 1e-100, asked = demands(run, row);
            for (Index k = 0; k < unknowns; ++k) normal(row)[k] /= size;
            demand(row) = asked > TOLERANCE ? asked / size : least(asked / size, 0);
        }
        return std::isfinite(std::accumulate(rows.begin(), rows.end(), 0.0));
    }

    Index most_violated() {
        Index worst = NO_ROW;
        double largest = 10 * TOLERANCE;
        for (Index row = 0; row < count; ++row) {
            const double missing = shortfall(row, z);
            if (missing > largest && std::find(basis.begin(), basis.end(), row) == basis.end()) {
                worst = row;
                largest = missing;
            }
        }
        return worst;
    }

    // The optimum over the basis and one more row, by trying each subset that holds that row.
    bool enter(Index entering) {
        const std::vector<Index> pool = basis;
        std::vector<double> tried;
        double least_error = INF;
        for (unsigned long mask = 0; mask < 1ul << pool.size(); ++mask) {
            if (Index(std::bitset<MOST_UNKNOWNS>(mask).count()) >= unknowns) continue;
            std::vector<Index> subset = {entering};
            for (size_t k = 0; k < pool.size(); ++k) {
                if (mask >> k & 1) subset.push_back(pool[k]);
            }
            double error = rest_on(subset, tried), size = 1;
            for (const Index row : pool) error = most(error, shortfall(row, tried));
            for (const double value : tried) size += std::abs(value);
            if (error / size < least_error) {
                least_error = error / size;
                z = tried;
                basis = subset;
            }
        }
        return least_error < OPTIMAL;
    }

    // The least point on all those rows. Returns how far below 0 a multiplier is, or infinity for dependent rows.
    double rest_on(const std::vector<Index>& subset, std::vector<double>& point) {
        const Index size = subset.size();
        double gram[MOST_UNKNOWNS][MOST_UNKNOWNS + 1], determinant = 1, error = 0;
        point.assign(unknowns, 0);
        for (Index i = 0; i < size; ++i) {
            for (Index j = 0; j < size; ++j) gram[i][j] = product(normal(subset[i]), normal(subset[j]));
            gram[i][size] = demand(subset[i]);
        }
        for (Index i = 0; i < size; ++i) {  // A Gram matrix needs no pivoting.
            if (!((determinant *= gram[i][i]) > DEPENDENT)) return INF;
            for (Index j = i + 1; j < size; ++j) {
                const double factor = gram[j][i] / gram[i][i];
                for (Index k = i; k <= size; ++k) gram[j][k] -= factor * gram[i][k];
            }
        }
        for (Index i = size - 1; i >= 0; --i) {
            const double multiplier = gram[i][size] / gram[i][i];
            for (Index j = 0; j < i; ++j) gram[j][size] -= gram[j][i] * multiplier;
            for (Index k = 0; k < unknowns; ++k) point[k] += multiplier * normal(subset[i])[k];
            error = most(error, -multiplier);
        }
        for (const Index row : subset) error = most(error, shortfall(row, point));
        return error;
    }
};

inline py::tuple least_norm(Object normals_, Object demands_) {
    const Reals normals(normals_, "normals", {ANY, ANY, ANY});
    const Index unknowns = normals.size(0), runs = normals.size(1), count = normals.size(2);
    require(unknowns <= LeastNorm::MOST_UNKNOWNS, "the QP takes at most 20 unknowns");
    const Reals demands(demands_, "demands", {runs, count}), z({unknowns, runs});
    const Indices basis({runs, unknowns}, LeastNorm::NO_ROW);
    const Flags solved({runs});
    LeastNorm solver(unknowns, count);
    for (Index run = 0; run < runs; ++run) {
        solved(run) = solver.solve(normals, demands, run);
        for (Index k = 0; k < unknowns; ++k) z(k, run) = solver.z[k];
        for (size_t k = 0; k < solver.basis.size(); ++k) basis(run, k) = solver.basis[k];
    }
    return released(z, basis, solved);
}

}  // namespace kernels
