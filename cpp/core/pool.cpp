#include "core/pool.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <string>

#include "core/kernel.hpp"

namespace lhmrpf {
namespace {

using Square = double[kMaxLevels][kMaxLevels];

constexpr double kAsymmetry = 1e-4;  // in correlation: far more than rounding to single precision leaves
constexpr double kSingular = 1e-12;  // the least share of a level's variance that the others may leave unexplained
constexpr double kLargestZ = 1e14;   // beyond it, an effect's rounding error nears its standard error

// Inverts in place by Gauss-Jordan sweeps; false if the matrix is not positive definite.
bool invert(Square& a, int n) {
  double diagonal[kMaxLevels];
  for (int k = 0; k < n; ++k) diagonal[k] = a[k][k];
  for (int k = 0; k < n; ++k) {
    const double inverse = 1 / a[k][k];
    if (!(a[k][k] > 0 && a[k][k] > kSingular * diagonal[k] && std::isfinite(inverse) && inverse > 0)) return false;
    a[k][k] = 1;
    for (int j = 0; j < n; ++j) a[k][j] *= inverse;
    for (int i = 0; i < n; ++i) {
      if (i == k) continue;
      const double ratio = a[i][k];
      a[i][k] = 0;
      for (int j = 0; j < n; ++j) a[i][j] -= ratio * a[k][j];
    }
  }
  return true;
}

// Adds one run to one node's sums. Returns what is wrong with the run, or null.
const char* add_run(const double* effects, const double* covariance, int p, double* precision, double* information) {
  int seen[kMaxLevels], n = 0;
  for (int i = 0; i < p; ++i) {
    if (std::isinf(effects[i])) return "an effect is infinite. Use NaN for a level that a run lacks";
    if (!std::isnan(effects[i])) seen[n++] = i;
  }
  Square a;
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j <= i; ++j) {
      const double below = covariance[seen[i] * p + seen[j]], above = covariance[seen[j] * p + seen[i]];
      if (!std::isfinite(below) || !std::isfinite(above)) {
        return "the covariance is infinite or NaN for levels that have an effect. Set the effect of a missing level to "
               "NaN";
      }
      if (below != above && std::abs(below - above) > kAsymmetry * std::sqrt(covariance[seen[i] * (p + 1)]) *
                                                          std::sqrt(covariance[seen[j] * (p + 1)])) {
        return "the covariance is not symmetric. Its last two axes must be the levels";
      }
      a[i][j] = a[j][i] = (below + above) / 2;
    }
  }
  if (!invert(a, n)) return "the covariance is not positive definite. Leave the node out, or mend its estimate";
  for (int i = 0; i < n; ++i) {
    if (std::abs(effects[seen[i]]) * std::sqrt(a[i][i]) > kLargestZ) {
      return "an effect is too large for its covariance. Check their units";
    }
    for (int j = 0; j < n; ++j) {
      precision[seen[i] * p + seen[j]] += a[i][j];
      information[seen[i]] += a[i][j] * effects[seen[j]];
    }
  }
  return nullptr;
}

}  // namespace

void pool(const Estimates& in, const Pooled& out) {
  const int p = in.levels;
  if (p < 1 || p > kMaxLevels) throw std::invalid_argument("The model takes at most 16 levels.");
  for (size_t node = 0; node < in.nodes; ++node) {
    const auto refuse = [&](const std::string& cause) {
      throw std::invalid_argument("At node " + std::to_string(in.first_node + node) + cause + ".");
    };
    double *precision = out.precision + node * p * p, *information = out.information + node * p;
    std::fill_n(precision, p * p, 0.0);
    std::fill_n(information, p, 0.0);
    for (size_t run = 0; run < in.runs; ++run) {
      const size_t at = (run * in.nodes + node) * p;
      if (const char* fault = add_run(in.effects + at, in.covariances + at * p, p, precision, information)) {
        refuse(" of run " + std::to_string(run) + ", " + fault);
      }
    }
    Square a;
    for (int i = 0; i < p; ++i) {
      if (precision[i * (p + 1)] == 0) {
        refuse(", level " + std::to_string(i) + " is NaN in every run. Leave out the node or the level");
      }
      std::copy_n(precision + i * p, p, a[i]);
    }
    if (!invert(a, p)) refuse(", the pooled covariance is not positive definite. Leave the node out");
    for (int i = 0; i < p; ++i) {
      double mean = 0;
      for (int j = 0; j < p; ++j) mean += a[i][j] * information[j];
      out.mean[node * p + i] = mean;
      out.variance[node * p + i] = a[i][i];
    }
  }
}

}  // namespace lhmrpf
