// Makes a node's levels independent given an auxiliary variable, so that no partition needs a matrix factorised.
//
// The data's precision is stored as L = d I - G G', with d just over its largest eigenvalue. The conditional precision
// is then M = (d + kappa) I - W, with W = G G' + e 11' / (p s). Given z ~ Normal(W beta, W), each level has one
// pseudo-observation (r + z) / (d + kappa), all of precision d + kappa. This is exact. It holds the chain back by the
// share W / (d + kappa), which is small unless the neighbours say little and L is far from round.
#pragma once

#include "kernel/block.hpp"
#include "kernel/random.hpp"

namespace lhmrpf::LHMRPF_TARGET {

// A node is stiff if the true precision, in some direction, may be under this share of d + kappa.
constexpr Real kLeastShare = 1.0 / 6;

template <class P>
bool is_stiff(const Sweep& sweep, const Block<P>& block) {
  const Real tension = 1 / sweep.smoothness;
  const Vec pull = block.constant(kDegree) * tension;
  const Vec whole = block.constant(kCeiling) + pull + block.constant(kAnchor) * tension;
  return any(block.constant(kIsNode) * (block.constant(kFloor) + pull - kLeastShare * whole) < 0);
}

// The pseudo-observations are centre + unit * value, where a squared value is a misfit in bits.
template <class P>
struct Observations {
  Vector<P> values;
  Vec centre, unit;
  Vec per_block;  // log2 of the factor that each block brings to a partition's weight
};

template <class P>
void observe(const Sweep& sweep, P p, const Block<P>& block, const Vector<P>& around, const Vector<P>& effects,
             Generator& random, Observations<P>& seen) {
  const Real tension = 1 / sweep.smoothness;
  Vec hidden[kRoom<P> + 2], total{};
  random.fill_normals(p + kOne, hidden);
  each(p, [&](auto j) {
    Vec sum = hidden[j];
    each(j, p, [&](auto i) { sum += block.stored(i, j) * effects[i]; });
    hidden[j] = sum;
    total += effects[j];
  });
  const Vec anchor = block.constant(kAnchor) * tension, kappa = block.constant(kDegree) * tension + anchor;
  const Vec sd = rsqrt(block.constant(kCeiling) + kappa), scale = sd * kRootHalfLog2E;
  Vec first{};
  each(p, [&](auto i) {
    Vec sum = block.information(i) + around[i] * tension;
    each(i + kOne, [&](auto j) { sum += block.stored(i, j) * hidden[j]; });
    if (i == 0) first = sum;
    seen.values[i] = (sum - first) * scale;
  });
  const Vec centring = anchor * (1 / static_cast<Real>(p));
  seen.centre = (first + centring * total + sqrt(centring) * hidden[p]) * sd * sd;
  seen.unit = sd * (1 / kRootHalfLog2E);
  seen.per_block = kHalf * log2(kappa * sd * sd) - static_cast<Real>(sweep.block_cost * kLog2E);
}

// The Cholesky factor of shift I + sign L. Returns its least pivot, which is positive if the factor exists.
inline Vec try_cholesky(int p, const Vec* precision, Real sign, Vec shift, Vec* factor) {
  Vector<int> inverse;
  Vec least = splat(1);
  for (int i = 0; i < p; ++i) {
    Vec* row = factor + pair_count(i + 1);
    for (int j = 0; j <= i; ++j) {
      Vec rest = sign * precision[pair_count(i + 1) + j];
      for (int k = 0; k < j; ++k) rest -= row[k] * factor[pair_count(j + 1) + k];
      if (j < i) {
        row[j] = rest * inverse[j];
      } else {
        rest += shift;
        least = min(least, rest);
        inverse[i] = least > 0 ? rsqrt(rest) : Vec{};
        row[i] = rest * inverse[i];
      }
    }
  }
  return least;
}

// Replaces L by G in one block's fixed data, and fills in d and a lower bound on L's eigenvalues.
inline void factor_precision(int p, Vec* fixed) {
  constexpr int kBisections = 3;
  constexpr Real kMargin = 1.01;  // keeps the factor far from singular
  Vec low{}, high{};
  for (int i = 0; i < p; ++i) {
    Vec sum{};
    for (int j = 0; j < p; ++j) sum += abs(fixed[Matrix<int>::index(i, j)]);
    low = max(low, fixed[Matrix<int>::index(i, i)]);
    high = max(high, sum);  // Gershgorin's bound
  }
  Matrix<int> factor;
  for (int step = 0; step < kBisections; ++step) {
    const Vec middle = kHalf * (low + high);
    const auto above = try_cholesky(p, fixed, -1, middle, factor.at) > 0;
    high = above ? middle : high;
    low = above ? low : middle;
  }
  const Vec ceiling = kMargin * high, floor = kMargin * kLeastShare * ceiling;
  fixed[constant_row(p, kCeiling)] = ceiling;
  fixed[constant_row(p, kFloor)] = try_cholesky(p, fixed, 1, -floor, factor.at) > 0 ? floor : Vec{};
  try_cholesky(p, fixed, -1, ceiling, factor.at);
  std::memcpy(fixed, factor.at, pair_count(p + 1) * sizeof(Vec));
}

}  // namespace lhmrpf::LHMRPF_TARGET
