// A node's distribution given its neighbours, and the linear algebra that every sampler does with it.
//
// Every partition lets all levels move together. So that direction is integrated out once, leaving the differences
// from level 0: the matrices are one smaller, and a large shared response never enters a partition's weight.
#pragma once

#include "kernel/block.hpp"
#include "kernel/maths.hpp"

namespace lhmrpf::LHMRPF_TARGET {

// The density exp(information' x - x' precision x / 2).
template <class P>
struct Quadratic {
  Matrix<P> precision;
  Vector<P> information;
};

template <class P>
struct Moments {
  Matrix<P> covariance;
  Vector<P> mean;
};

template <class P>
struct Conditional {
  P p;
  Matrix<P> affinity;        // log2 of the prior's factor for joining a pair
  Vec kappa;                 // (n + e) / s
  Real block_cost;           // in bits
  Quadratic<P> effects;      // M and r
  Quadratic<P> differences;  // entries 1 to p - 1
  // Given the differences, level 0 is Normal(base_mean - base_slope' differences, base_sd^2).
  Vec base_mean, base_sd;
  Vector<P> base_slope;
};

template <class P>
void condition(const Sweep& sweep, P p, const Block<P>& block, const Neighbourhood<P>& around, Conditional<P>& node) {
  node.p = p;
  node.block_cost = sweep.block_cost * kLog2E;
  const Vec degree = block.constant(kDegree), anchor = block.constant(kAnchor);
  const Real phi = sweep.phi * kLog2E, tau = sweep.tau * kLog2E, tension = 1 / sweep.smoothness;
  const Vec alone = phi - tau * degree;
  each_pair(p, [&](auto i, auto j) { node.affinity(i, j) = alone + 2 * tau * around.joined(i, j); });

  Matrix<P>& m = node.effects.precision;
  Vector<P>& r = node.effects.information;
  node.kappa = (degree + anchor) * tension;
  const Vec centring = anchor * (tension / static_cast<Real>(p));
  Vector<P> row_sum{};
  Vec total{}, total_information{};
  each(p, [&](auto i) {
    each(i, [&](auto j) { m(i, j) = block.precision(i, j) - centring; });
    m(i, i) = block.precision(i, i) + (node.kappa - centring);
    r[i] = block.information(i) + around.effects[i] * tension;
    row_sum[i] = degree * tension;
    each(p, [&](auto j) { row_sum[i] += block.precision(i, j); });
    total += row_sum[i];
    total_information += r[i];
  });

  node.base_sd = rsqrt(total);
  const Vec variance = node.base_sd * node.base_sd;
  node.base_mean = total_information * variance;
  each(kOne, p, [&](auto i) {
    node.base_slope[i] = row_sum[i] * variance;
    node.differences.information[i] = r[i] - row_sum[i] * node.base_mean;
    each(kOne, i + kOne, [&](auto j) { node.differences.precision(i, j) = m(i, j) - node.base_slope[i] * row_sum[j]; });
  });
}

// Entries 1 to p - 1. With room for 16 levels, copying or clearing a whole matrix would cost more than using it.
template <class P>
void copy_differences(P p, const Matrix<P>& from, Matrix<P>& to) {
  each(kOne, p, [&](auto i) { each(kOne, i + kOne, [&](auto j) { to(i, j) = from(i, j); }); });
}

// The mean and covariance of the differences with every level apart, by Gauss-Jordan sweeps.
template <class P>
Moments<P> moments(P p, const Quadratic<P>& differences) {
  Moments<P> result;
  auto& a = result.covariance;
  auto& b = result.mean;
  copy_differences(p, differences.precision, a);
  b[0] = Vec{};
  each(kOne, p, [&](auto i) { b[i] = differences.information[i]; });
  each(kOne, p, [&](auto k) {
    const Vec inverse = reciprocal(a(k, k));
    Vector<P> column;
    each(kOne, p, [&](auto i) { column[i] = a(i, k); });
    each(kOne, p, [&](auto i) {
      if (i == k) return;
      const Vec ratio = a(i, k) = column[i] * inverse;
      b[i] -= ratio * b[k];
      each(kOne, i + kOne, [&](auto j) {
        if (j != k) a(i, j) -= ratio * column[j];
      });
    });
    b[k] *= inverse;
    a(k, k) = -inverse;
  });
  each(kOne, p, [&](auto i) { each(kOne, i + kOne, [&](auto j) { a(i, j) = -a(i, j); }); });
  return result;
}

// The density restricted to a partition, with one coordinate at each leader but level 0, and factorised.
// `precision` becomes its Cholesky factor, with reciprocals on the diagonal, and `information` is whitened by it.
// The other coordinates get a unit diagonal and zeros, so that every lane does the same work.
template <class P>
Quadratic<P> factorise(P p, const Matrix<P>& precision, const Vector<P>& information, const Labels<P>& leaders) {
  Quadratic<P> density;
  auto& a = density.precision;
  auto& g = density.information;
  copy_differences(p, precision, a);
  each(kOne, p, [&](auto i) { g[i] = information[i]; });
  each(kOne, p, [&](auto i) {
    each(kOne, i, [&](auto j) {
      const Vec follows = leaders[i] == splat_int(j) ? splat(1) : Vec{};
      if (kRoom<P> == kMaxLevels && !any(follows > 0)) return;  // with many levels, most pairs are apart in every lane
      const auto add = [&](Vec& to, Vec x) { to += follows * x; };
      add(g[j], g[i]);
      add(a(j, j), 2 * a(i, j) + a(i, i));
      each(kOne, j, [&](auto k) { add(a(j, k), a(i, k)); });
      each(j + kOne, i, [&](auto k) { add(a(k, j), a(i, k)); });
      each(i + kOne, p, [&](auto k) { add(a(k, j), a(k, i)); });
    });
    const auto keep = [&](Vec& x, Real otherwise) { x = leaders[i] == splat_int(i) ? x : splat(otherwise); };
    keep(g[i], 0);
    each(kOne, p, [&](auto k) { keep(a(i, k), k == i); });
  });
  each(kOne, p, [&](auto i) {
    each(kOne, i + kOne, [&](auto j) {
      Vec rest = a(i, j);
      each(kOne, j, [&](auto k) { rest -= a(i, k) * a(j, k); });
      a(i, j) = i == j ? rsqrt(rest) : rest * a(j, j);
    });
    each(kOne, i, [&](auto k) { g[i] -= a(i, k) * g[k]; });
    g[i] *= a(i, i);
  });
  return density;
}

// Gives each level its leader's value.
template <class P>
Vector<P> from_leaders(P p, Vector<P> values, const Labels<P>& leaders) {
  each_pair(p, [&](auto i, auto j) { values[i] = leaders[i] == splat_int(j) ? values[j] : values[i]; });
  return values;
}

template <class P>
Vector<P> draw_effects(const Conditional<P>& node, const Labels<P>& leaders, Vector<P> x /* standard normal */) {
  const P p = node.p;
  const Quadratic<P> factor = factorise(p, node.differences.precision, node.differences.information, leaders);
  Vec base = node.base_mean + node.base_sd * x[0];
  x[0] = Vec{};
  each(kOne, p, [&](auto from_end) {
    const auto i = p - from_end;
    x[i] += factor.information[i];
    each(i + kOne, p, [&](auto k) { x[i] -= factor.precision(k, i) * x[k]; });
    x[i] *= factor.precision(i, i);
  });
  x = from_leaders(p, x, leaders);
  each(kOne, p, [&](auto i) { base -= node.base_slope[i] * x[i]; });
  each(p, [&](auto i) { x[i] += base; });
  return x;
}

// Any labels to each level's leader.
template <class P>
Labels<P> leaders_of(P p, const Labels<P>& labels) {
  Labels<P> leaders{};
  each(p, [&](auto i) { leaders[i] = splat_int(i); });
  each_pair(p, [&](auto i, auto j) { leaders[i] = labels[i] == labels[j] ? leaders[j] : leaders[i]; });
  return leaders;
}

}  // namespace lhmrpf::LHMRPF_TARGET
