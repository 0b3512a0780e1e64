// Draws a node's partition from all of them, with the effects integrated out.
//
// The partitions form a tree, with every level apart at the root; a child joins one more level to an earlier block.
// Its weight is its parent's times the density at zero of that one difference, so each partition costs one
// reciprocal root. Weights depend on misfits, which are small wherever they matter: single precision suffices.
#pragma once

#include "kernel/conditional.hpp"
#include "kernel/random.hpp"

namespace lhmrpf::LHMRPF_TARGET {

constexpr int kBell[] = {1, 1, 2, 5, 15, 52};  // partitions of so many levels
// log2 sqrt((size + 1) / size): the change in sqrt(det P'P) when a level joins a block of that size.
constexpr Real kGrowth[] = {0, 0.5, 0.292481250360578, 0.207518749639422, 0.160964047443681};

template <int N>
class Enumeration {
  using P = Fixed<N>;

 public:
  explicit Enumeration(const Conditional<P>& node) : node_(node) {
    // Measure variances in units of 1 / scale, so that the factors stay near 1 whatever the smoothness.
    const Vec scale = node.differences.precision(1, 1), root = sqrt(scale * (kLog2E / 2));
    Moments<P> apart = moments(P{}, node.differences);
    each(kOne, P{}, [&](auto i) {
      apart.mean[i] *= root;
      each(kOne, i + kOne, [&](auto j) { apart.covariance(i, j) *= scale; });
    });
    per_join_ = kHalf * log2(scale * reciprocal(node.kappa)) + node.block_cost;
    visit<kAllApart, 1>(apart, Vec{}, splat(1));
  }

  Labels<P> draw(Generator& random) {
    cumulate(Fixed<kCount>{}, logs_, [&](int k) { return factors_[k]; });
    // The code is a sum of steps, one for each running sum passed, which is cheaper than choosing among the codes.
    const Vec threshold = random.uniform() * logs_[kCount - 1];
    Ints code = splat_int(codes_[0]);
    each(kOne, Fixed<kCount>{},
         [&](auto k) { code += threshold > logs_[k - 1] ? splat_int(codes_[k] - codes_[k - 1]) : Ints{}; });
    Labels<P> leaders{};
    each(kOne, P{}, [&](auto i) { leaders[i] = Block<P>::unpack_leader(code, i); });
    return leaders;
  }

  // After `draw`: each pair's probability of lying apart. A pair is joined throughout the subtree where its later level
  // joins, and a subtree's weight is a difference of running sums.
  void separation(Matrix<P>& apart) const {
    Matrix<P> joined{};
    int visited = 0;
    add_subtrees<kAllApart, 1>(joined, visited);
    const Vec total = logs_[kCount - 1], share = reciprocal(total);
    each_pair(P{}, [&](auto i, auto j) { apart(i, j) = (total - joined(i, j)) * share; });
  }

 private:
  static constexpr int kCount = kBell[N], kAllApart = 0x43210 & ((1 << N * kLeaderBits) - 1);

  static constexpr int leader(int code, int level) { return code >> level * kLeaderBits & 15; }
  static constexpr int block_size(int code, int first) {
    int size = 0;
    for (int level = 0; level < N; ++level) size += leader(code, level) == first;
    return size;
  }

  // Records the partition `Code`, then those that also join levels from `From` on.
  template <int Code, int From>
  void visit(const Moments<P>& given, Vec log, Vec factor) {
    logs_[visited_] = log;
    factors_[visited_] = factor;
    codes_[visited_++] = Code;
    each(Fixed<From>{}, P{}, [&](auto i) {
      each(i, [&](auto j) {
        constexpr int kLevel = decltype(i)::value, kLeader = decltype(j)::value;
        if constexpr (leader(Code, kLeader) == kLeader) this->template join<Code, kLevel, kLeader>(given, log, factor);
      });
    });
  }

  template <int Code, int I, int J>
  void join(const Moments<P>& given, Vec log, Vec factor) {
    const auto with = [&](int k) {  // the covariance of level k with the difference I - J
      return J == 0 ? given.covariance(k, I) : given.covariance(k, I) - given.covariance(k, J);
    };
    const Vec root = rsqrt(J == 0 ? with(I) : with(I) - with(J));
    const Vec misfit = (J == 0 ? given.mean[I] : given.mean[I] - given.mean[J]) * root;
    Vec bond = per_join_ + kGrowth[block_size(Code, J)];
    each(Fixed<I>{}, [&](auto k) {
      if (leader(Code, k) == J) bond += node_.affinity(I, k);
    });
    Moments<P> joined;
    if constexpr (I + 1 < N) {
      each(kOne, P{}, [&](auto k) {
        const Vec gain = with(k) * root;
        joined.mean[k] = given.mean[k] - gain * misfit;
        each(kOne, k + kOne,
             [&](auto l) { joined.covariance(k, l) = given.covariance(k, l) - gain * (with(l) * root); });
      });
    }
    visit<Code - ((I - J) << I * kLeaderBits), I + 1>(joined, log + bond - misfit * misfit, factor * root);
  }

  template <int Code, int From>
  void add_subtrees(Matrix<P>& joined, int& visited) const {
    ++visited;
    each(Fixed<From>{}, P{}, [&](auto i) {
      each(i, [&](auto j) {
        constexpr int kLevel = decltype(i)::value, kLeader = decltype(j)::value;
        if constexpr (leader(Code, kLeader) == kLeader) {
          const Vec before = logs_[visited - 1];
          this->template add_subtrees<Code - ((kLevel - kLeader) << kLevel * kLeaderBits), kLevel + 1>(joined, visited);
          const Vec weight = logs_[visited - 1] - before;
          each(i, [&](auto k) {
            if (leader(Code, k) == kLeader) joined(kLevel, k) += weight;
          });
        }
      });
    });
  }

  const Conditional<P>& node_;
  Vec per_join_, logs_[kCount], factors_[kCount];
  int codes_[kCount], visited_ = 0;
};

}  // namespace lhmrpf::LHMRPF_TARGET
