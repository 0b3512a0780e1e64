#include "core/pool.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <string>

#include "core/kernel.hpp"

namespace lhmrpf {
namespace {

constexpr double kAsymmetry = 1e-4;  // in correlation: far more than rounding to single precision leaves
constexpr double kSingular = 1e-12;  // the least share of a level's variance that the others may leave unexplained
constexpr double kLargestZ = 1e14;   // beyond it, an effect's rounding error nears its standard error

// Nodes are taken two at a time, one in each lane, so that the algebra runs in vectors on any processor.
constexpr int kLanes = 2;
using Vec = double __attribute__((vector_size(8 * kLanes)));

struct Triangle {
  Vec at[pair_count(kMaxLevels + 1)];
  Vec& operator()(int i, int j) { return at[i >= j ? pair_count(i + 1) + j : pair_count(j + 1) + i]; }
};

// Inverts in place by Gauss-Jordan sweeps. Returns a lane whose matrix is not positive definite, or -1.
int invert(Triangle& a, int n) {
  Vec diagonal[kMaxLevels], column[kMaxLevels];
  for (int k = 0; k < n; ++k) diagonal[k] = a(k, k);
  for (int k = 0; k < n; ++k) {
    const Vec pivot = a(k, k), inverse = 1 / pivot;
    for (int lane = 0; lane < kLanes; ++lane) {
      if (!(pivot[lane] > 0 && pivot[lane] > kSingular * diagonal[k][lane] && std::isfinite(inverse[lane]) &&
            inverse[lane] > 0))
        return lane;
    }
    for (int i = 0; i < n; ++i) column[i] = a(i, k);
    Vec* entry = a.at;
    for (int i = 0; i < n; ++i) {
      const Vec ratio = column[i] * inverse;
      for (int j = 0; j <= i; ++j) *entry++ -= ratio * column[j];
    }
    for (int i = 0; i < n; ++i) a(i, k) = column[i] * inverse;
    a(k, k) = -inverse;
  }
  for (int k = 0; k < pair_count(n + 1); ++k) a.at[k] = -a.at[k];
  return -1;
}

// product += a x
void add_product(const Triangle& a, const Vec* x, int n, Vec* product) {
  const Vec* entry = a.at;
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j < i; ++j, ++entry) {
      product[i] += *entry * x[j];
      product[j] += *entry * x[i];
    }
    product[i] += *entry++ * x[i];
  }
}

// One run at one node in each lane. A level that it lacks has an effect of 0 and a variance of 1, and is not `seen`.
struct Run {
  Triangle covariance;
  Vec effects[kMaxLevels], seen[kMaxLevels];

  // Returns what is wrong with the estimate, or null.
  const char* read(int lane, const double* y, const double* s, int p) {
    for (int i = 0; i < p; ++i) {
      if (std::isinf(y[i])) return "an effect is infinite. Use NaN for a level that a run lacks";
      seen[i][lane] = !std::isnan(y[i]);
      effects[i][lane] = std::isnan(y[i]) ? 0 : y[i];
    }
    Vec* entry = covariance.at;
    for (int i = 0; i < p; ++i) {
      for (int j = 0; j <= i; ++j, ++entry) {
        const double below = s[i * p + j], above = s[j * p + i];
        if (std::isunordered(y[i], y[j])) {
          (*entry)[lane] = i == j;
          continue;
        }
        (*entry)[lane] = (below + above) / 2;
        if (below - above == 0) continue;
        if (!std::isfinite(below) || !std::isfinite(above)) {
          return "the covariance is infinite or NaN for levels that have an effect. Set the effect of a missing level "
                 "to NaN";
        }
        if (std::abs(below - above) > kAsymmetry * std::sqrt(s[i * (p + 1)]) * std::sqrt(s[j * (p + 1)])) {
          return "the covariance is not symmetric. Its last two axes must be the levels";
        }
      }
    }
    return nullptr;
  }
};

void pool_from(size_t first, const Estimates& in, const Pooled& out) {
  const int p = in.levels, entries = pair_count(p + 1);
  const auto node = [&](int lane) { return std::min(first + lane, in.nodes - 1); };
  const auto refuse = [&](int lane, const std::string& cause) {
    throw std::invalid_argument("At node " + std::to_string(in.first_node + node(lane)) + cause + ".");
  };
  Triangle precision;
  Vec information[kMaxLevels], mean[kMaxLevels];
  for (int k = 0; k < entries; ++k) precision.at[k] = Vec{};
  for (int i = 0; i < p; ++i) information[i] = mean[i] = Vec{};

  for (size_t index = 0; index < in.runs; ++index) {
    const auto refuse_run = [&](int lane, const char* fault) {
      refuse(lane, " of run " + std::to_string(index) + ", " + fault);
    };
    Run run;
    for (int lane = 0; lane < kLanes; ++lane) {
      const size_t at = (index * in.nodes + node(lane)) * p;
      if (const char* fault = run.read(lane, in.effects + at, in.covariances + at * p, p)) refuse_run(lane, fault);
    }
    Triangle& a = run.covariance;
    if (const int lane = invert(a, p); lane >= 0) {
      refuse_run(lane, "the covariance is not positive definite. Leave the node out, or mend its estimate");
    }
    for (int i = 0; i < p; ++i) {
      const Vec squared_z = run.effects[i] * (a(i, i) *= run.seen[i]) * run.effects[i];
      for (int lane = 0; lane < kLanes; ++lane) {
        if (squared_z[lane] > kLargestZ * kLargestZ)
          refuse_run(lane, "an effect is too large for its covariance. Check their units");
      }
    }
    for (int k = 0; k < entries; ++k) precision.at[k] += a.at[k];
    add_product(a, run.effects, p, information);
  }

  for (int lane = 0; lane < kLanes; ++lane) {
    double* square = out.precision + node(lane) * p * p;
    const Vec* entry = precision.at;
    for (int i = 0; i < p; ++i) {
      for (int j = 0; j <= i; ++j) square[i * p + j] = square[j * p + i] = (*entry++)[lane];
      if (square[i * (p + 1)] == 0)
        refuse(lane, ", level " + std::to_string(i) + " is NaN in every run. Leave out the node or the level");
    }
  }
  if (const int lane = invert(precision, p); lane >= 0)
    refuse(lane, ", the pooled covariance is not positive definite. Leave the node out");
  add_product(precision, information, p, mean);
  for (int lane = 0; lane < kLanes; ++lane) {
    for (int i = 0; i < p; ++i) {
      out.information[node(lane) * p + i] = information[i][lane];
      out.mean[node(lane) * p + i] = mean[i][lane];
      out.variance[node(lane) * p + i] = precision(i, i)[lane];
    }
  }
}

}  // namespace

void pool(const Estimates& in, const Pooled& out) {
  if (in.levels < 1 || in.levels > kMaxLevels) throw std::invalid_argument("The model takes at most 16 levels.");
  for (size_t first = 0; first < in.nodes; first += kLanes) pool_from(first, in, out);
}

}  // namespace lhmrpf
