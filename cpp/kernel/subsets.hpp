// Draws a partition from all of them, when its levels have independent observations of one precision.
//
// A partition's weight is then a product over its parts. So the total over the partitions of a set of levels follows
// from those of its subsets: 3^p products, with no root and no branch, in place of a walk over every partition.
// Sets of levels are bit masks. The tables are worked through in octets, the eight subsets of the first three levels.
#pragma once

#include "kernel/decouple.hpp"

namespace lhmrpf::LHMRPF_TARGET {

constexpr int kMostSummed = 8, kSets = 1 << kMostSummed;

struct SetTables {
  uint32_t spread[kSets];                  // a 1 in the packed leader of each member
  Real share[kSets / 2], rest[kSets / 2];  // 1 / (size + 1), and 1 less that
};
constexpr SetTables kSetTables = [] {
  SetTables tables{};
  for (int set = 0; set < kSets; ++set) {
    int size = 0;
    for (int i = 0; i < kMostSummed; ++i) {
      size += set >> i & 1;
      tables.spread[set] |= (set >> i & 1u) << i * kLeaderBits;
    }
    if (set < kSets / 2) tables.rest[set] = 1 - (tables.share[set] = Real{1} / (size + 1));
  }
  return tables;
}();

class Subsets {
 public:
  // `affinity` is log2 of the prior's factor for joining a pair. Returns false if the weights might leave the
  // range of a float, and then nothing else may be called.
  template <class P>
  bool weigh(P p, const Observations<P>& seen, const Square<P>& affinity) {
    // Each level is given half of the most that it could add to a log weight, which centres the range.
    Vec alone[kMostSummed], reach{};
    each(p, [&](auto i) {
      Vec most = max(-seen.per_block, Vec{});
      each(i, [&](auto j) { most += max(affinity[i][j], Vec{}); });
      reach += most;
      alone[i] = -kHalf * most;
    });
    if (any(reach > kWidestRange)) return false;
    p_ = p;
    weigh_parts(seen.values.at, affinity[0].at, kRoom<P>, alone, seen.per_block);
    return true;
  }

  // The leaders, packed. The part that holds the last level is drawn first, and then the same among those left.
  [[gnu::flatten, gnu::noinline]] Ints draw(Generator& random) {
    const int half = 1 << (p_ - 1), all = 2 * half - 1;
    whole_ = weights_[all];
    weights_[all] = Vec{};
    Vec sums[kSets / 16], sum{};
    for (int octet = 0; octet < half / 8; ++octet) {
      const Vec *weights = weights_ + half + 8 * octet, *totals = totals_ + half - 8 - 8 * octet;
      Vec part[2] = {};
      each(kOctet, [&](auto k) { part[k % 2] += weights[k] * totals[7 - k]; });
      sums[octet] = sum += part[0] + part[1];
    }
    divided_ = sum;
    const Vec threshold = random.uniform() * (whole_ + divided_) * kShortOfAll;
    if (!any(threshold < divided_)) return Ints{};
    Vec below{}, start = splat(7);
    for (int octet = 0; octet + 1 < half / 8; ++octet) {
      below = threshold < sums[octet] ? below : sums[octet];
      start += threshold < sums[octet] ? Vec{} : splat(8);
    }

    // Lanes now differ in the levels that they have left, so they go one by one.
    const auto lanes = [](Vec x) { return load<Lanes<Real>>(&x); };
    const auto starts = lanes(start), thresholds = lanes(threshold - below), spare = lanes(divided_ - threshold);
    Lanes<Real> uniforms[kMostSummed];
    Lanes<uint32_t> codes{};
    for (int lane = 0, drawn = 0; lane < kLanes; ++lane) {
      if (!(spare[lane] > 0)) continue;
      const auto at = [&](const Vec* table, int set) {
        return load<Real>(reinterpret_cast<const char*>(table + set) + lane * sizeof(Real));
      };
      int left = all, last = half, company = static_cast<int>(starts[lane]), least = company - 7;
      Real rest = thresholds[lane];
      for (int round = 0;; ++round) {
        left ^= last;
        while (company > least && (rest -= at(weights_, last | company) * at(totals_, left ^ company)) > 0) {
          company = (company - 1) & left;
        }
        codes[lane] |= kSetTables.spread[last | company] * __builtin_ctz(last | company);
        left ^= company;
        if ((left & (left - 1)) == 0) break;
        if (round == drawn) uniforms[drawn++] = lanes(random.uniform() * kShortOfAll);
        rest = uniforms[round][lane] * at(totals_, left);
        last = 1 << (31 - __builtin_clz(left));
        company = left ^ last;
        least = 0;
      }
      codes[lane] |= kSetTables.spread[left] * __builtin_ctz(left | kSets);
    }
    return load<Ints>(&codes);
  }

  // After `draw`: each pair's probability of lying apart, as a lower triangle with its diagonal. The undivided
  // partition is left out of the sums, so that it cannot swamp them.
  [[gnu::flatten, gnu::noinline]] void separation(Vec* apart) {
    const int octets = 1 << (p_ - 3);
    add_level(p_ - 1);
    const Vec share = reciprocal(whole_ + divided_);
    const auto set = [&](int i, int j, Vec joined) { apart[Matrix<int>::index(i, j)] = (divided_ - joined) * share; };
    // For each octet, the weight of the parts that hold level 0, 1 or 2, and of all of them.
    Array<Vec, 4> held[kSets / 8];
    Vec pairs[3] = {};
    for (int octet = 0; octet < octets; ++octet) {
      Vec x[8];
      each(kOctet, [&](auto k) { x[k] = weights_[8 * octet + k] * totals_[8 * (octets - octet) - 1 - k]; });
      const Vec both[] = {x[3] + x[7], x[5] + x[7], x[6] + x[7]};
      each(Fixed<3>{}, [&](auto k) { pairs[k] += both[k]; });
      const Vec third = (x[4] + x[5]) + both[2];
      held[octet] = {{(x[1] + x[5]) + both[0], (x[2] + x[6]) + both[0], third, (x[0] + x[1]) + (x[2] + x[3]) + third}};
    }
    each_pair(Fixed<3>{}, [&](auto i, auto j) { set(i, j, pairs[pair_index(i, j)]); });
    each(Fixed<kMostSummed - 3>{}, [&](auto from_end) {
      constexpr int kBit = kMostSummed - 4 - from_end, kCount = 1 << kBit;
      if (kBit + 3 >= p_) return;
      Vec joined[kBit + 3] = {};
      each(Fixed<kCount>{}, [&](auto k) {
        each(Fixed<4>{}, [&](auto j) { held[k][j] += held[kCount + k][j]; });
        each(Fixed<kBit + 3>{}, [&](auto j) {
          if (j < 3 || (k << 3 >> j & 1)) joined[j] += held[kCount + k][j < 3 ? j : 3];
        });
      });
      each(Fixed<kBit + 3>{}, [&](auto j) { set(kBit + 3, j, joined[j]); });
    });
  }

 private:
  static constexpr Fixed<8> kOctet{};
  static constexpr Real kWidestRange = 150;         // in bits; half of it must stay well short of exp2's floor
  static constexpr Real kShortOfAll = 1 - 0x1p-20;  // so that rounding cannot carry a search past its last weight

  [[gnu::flatten, gnu::noinline]] void weigh_parts(const Vec* values, const Vec* affinity, int stride, const Vec* alone,
                                                   Vec per_block) {
    Vec *logs = totals_, *means = totals_ + (1 << (p_ - 1));  // the totals' room is still free
    logs[0] = per_block;
    means[0] = Vec{};
    // Level i joins each set of earlier levels. Logs are measured from the partition with every level apart.
    const auto join = [&](int i, int first, auto count, Vec bond, const Vec* low_bonds, bool last) {
      const Vec value = values[i];
      each(count, [&](auto k) {
        const int set = first + k;
        const Vec gap = value - means[set];
        const Vec log = logs[set] + (bond + low_bonds[k]) - kSetTables.rest[set] * gap * gap;
        weights_[(1 << i) + set] = exp2(log);
        if (last) return;
        logs[(1 << i) + set] = log;
        means[(1 << i) + set] = means[set] + kSetTables.share[set] * gap;
      });
    };
    const auto low_bonds_of = [&](int i, auto levels, Vec* bonds) {
      bonds[0] = alone[i] - per_block;
      each(levels, [&](auto j) {
        each(Fixed<1 << j>{}, [&](auto k) { bonds[(1 << j) + k] = bonds[k] + affinity[i * stride + j]; });
      });
    };
    Vec low_bonds[8], bonds[kSets / 16];
    each(Fixed<3>{}, [&](auto i) {
      low_bonds_of(i, i, low_bonds);
      join(i, 0, Fixed<1 << i>{}, Vec{}, low_bonds, false);
    });
    bonds[0] = Vec{};
    for (int i = 3; i < p_; ++i) {
      low_bonds_of(i, Fixed<3>{}, low_bonds);
      for (int octet = 0; octet < 1 << (i - 3); ++octet) {
        if (octet) bonds[octet] = bonds[octet & (octet - 1)] + affinity[i * stride + 3 + __builtin_ctz(octet)];
        i + 1 < p_ ? join(i, 8 * octet, kOctet, bonds[octet], low_bonds, false)
                   : join(i, 8 * octet, kOctet, bonds[octet], low_bonds, true);
      }
    }
    weights_[0] = Vec{};
    totals_[0] = splat(1);
    each(Fixed<3>{}, [&](auto i) {
      each(Fixed<1 << i>{}, [&](auto set) { totals_[(1 << i) + set] = convolve(set, weights_ + (1 << i), totals_); });
    });
    for (int i = 3; i + 1 < p_; ++i) add_level(i);
  }

  // The sum, over the subsets of `Set`, of a[subset] * b[the rest].
  template <int Set>
  static Vec convolve(Fixed<Set>, const Vec* a, const Vec* b) {
    Vec sum = a[0] * b[Set];
    each(kOne, Fixed<Set + 1>{}, [&](auto subset) {
      if ((subset & Set) == subset) sum += a[subset] * b[Set - subset];
    });
    return sum;
  }

  // The totals of the sets whose last level is this one.
  [[gnu::flatten, gnu::noinline]] void add_level(int level) {
    const Vec* weights = weights_ + (1 << level);
    for (int set = 0; set < 1 << level; set += 8) {
      Vec sums[8] = {};
      for (int subset = set;; subset = (subset - 1) & set) {
        each(kOctet, [&](auto k) { sums[k] += convolve(k, weights + subset, totals_ + (set ^ subset)); });
        if (subset == 0) break;
      }
      each(kOctet, [&](auto k) { totals_[(1 << level) + set + k] = sums[k]; });
    }
  }

  int p_ = 0;
  Vec whole_, divided_;  // the weight of the partition with one part, and of all the others
  Vec weights_[kSets];   // of each set as one part
  Vec totals_[kSets];    // of each set, over its partitions
};

}  // namespace lhmrpf::LHMRPF_TARGET
