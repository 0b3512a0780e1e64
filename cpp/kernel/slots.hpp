// Gibbs moves on a partition whose levels have independent observations of one precision, with the effects integrated
// out. A part of the partition is known by its size and its sum, and has a slot. The cost follows the slots in use.
#pragma once

#include "kernel/decouple.hpp"

namespace lhmrpf::LHMRPF_TARGET {

template <class P>
class Slots {
 public:
  // `affinity` is log2 of the prior's factor for joining each pair, with zeros on the diagonal.
  Slots(P p, const Labels<P>& leaders, const Observations<P>& seen, const Square<P>& affinity)
      : p_(p), seen_(seen), affinity_(affinity) {
    const Ints none = splat_int(kMaxLevels);
    Ints leader{};
    do {
      Ints next = none;
      Vec size{}, sum{};
      each(p_, [&](auto i) {
        const Vec in = member_[i][count_] = leaders[i] == leader ? splat(1) : Vec{};
        size += in;
        sum += in * seen.values[i];
        const Ints later = leaders[i] > leader ? leaders[i] : none;
        next = later < next ? later : next;
      });
      size_[count_] = size;
      sum_[count_++] = sum;
      leader = next;
    } while (any(leader < none));
  }

  // Redraws each level's part in turn. `joins`, if given, receives each step's estimate of its pairs' chances of
  // lying together: a pair's two entries add up to an unbiased one.
  void move_levels(Generator& random, Square<P>* joins) {
    for (int level = 0; level < p_;) {
      level = with_count<1, kMostUnrolled>(count_,
                                           [&](auto count) { return move_levels_among(count, level, random, joins); });
    }
  }

  // Moves several levels as one, if they lie together: one at random, and those that the neighbours and the
  // observations bind to it most. The choice does not look at the partition, so this too is a Gibbs step.
  void move_group(Generator& random) {
    const int p = p_, seed = random.shared_index(p_);
    Vector<P> in, pull;
    Vec low = splat(kNever), high = -low;
    each(p, [&](int k) {
      const Vec gap = seen_.values[k] - seen_.values[seed];
      in[k] = affinity_[seed][k] - gap * gap * (2 / static_cast<Real>(p_));
    });
    in[seed] = in[seed ? 0 : 1];
    each(p, [&](int k) {
      low = min(low, in[k]);
      high = max(high, in[k]);
    });
    in[seed] = splat(kNever);
    const Vec cut = low + (high - low) * random.uniform();
    Vec size{}, sum{};
    each(p, [&](int k) {
      size += in[k] = in[k] > cut ? splat(1) : Vec{};
      sum += in[k] * seen_.values[k];
    });
    for (int k = 0; k < p_; ++k) {
      Vec bond{};
      each(p, [&](int i) { bond += in[i] * affinity_[k][i]; });
      pull[k] = bond - in[k] * bond;
    }
    Vector<P> bonds, from, to;
    Vec together{};
    for (int slot = 0; slot < count_; ++slot) {
      Vec bond{}, held{};
      each(p, [&](int k) {
        bond += pull[k] * member_[k][slot];
        held += in[k] * member_[k][slot];
      });
      bonds[slot] = bond;
      together += from[slot] = held == size ? splat(1) : Vec{};
    }
    Vec alone = together * choose(count_, bonds.at, from.at, size, sum, random, to.at);
    for (int slot = 0; slot < count_; ++slot) to[slot] *= together;
    alone = shift(count_, from.at, to.at, alone, size, sum);
    for (int slot = 0; slot < count_; ++slot) {
      each(p, [&](int k) { member_[k][slot] += in[k] * (to[slot] - from[slot]); });
    }
    if (count_ < p_ && any(alone > 0)) open_slot(alone, size, sum, [&](int k) { return in[k]; });
  }

  void draw(Generator& random, Labels<P>& leaders, Vector<P>& effects) const {
    Vec normals[kRoom<P> + 1];
    random.fill_normals(count_, normals);
    Vector<P> first;
    each(p_, [&](auto i) { first[i] = effects[i] = Vec{}; });
    for (int slot = 0; slot < count_; ++slot) {
      const Vec root = rsqrt(max(size_[slot], splat(1)));
      const Vec atom = seen_.centre + seen_.unit * root * (sum_[slot] * root + kRootHalfLog2E * normals[slot]);
      Vec reached{}, leader{};
      each(p_, [&](auto i) {
        reached = max(reached, member_[i][slot]);
        leader += 1 - reached;
        first[i] += member_[i][slot] * leader;
        effects[i] += member_[i][slot] * atom;
      });
    }
    each(p_, [&](auto i) { leaders[i] = convert<Ints>(first[i]); });
  }

 private:
  static constexpr Real kNever = 1e30;
  static constexpr int kMostUnrolled = kLanes < 8 ? 0 : kRoom<P> < kMaxLevels ? 1 : 6;

  // Goes on until a slot is opened, and returns the next level.
  template <class Count>
  int move_levels_among(Count count, int level, Generator& random, Square<P>* joins) {
    for (; level < p_; ++level) {
      Vector<Count> bonds, to, chances;
      each(count, [&](auto slot) { bonds[slot] = Vec{}; });
      // The level moved last comes last, so that the rest need not wait for it.
      for (int step = 1, k = level; step < p_; ++step) {
        k = k + 1 < p_ ? k + 1 : 0;
        each(count, [&](auto slot) { bonds[slot] += affinity_[level][k] * member_[k][slot]; });
      }
      Vec* from = member_[level].at;
      const Vec value = seen_.values[level];
      Vec alone = choose(count, bonds.at, from, Real{1}, value, random, to.at, joins ? chances.at : nullptr);
      if (joins) {
        each(int{p_}, [&](int k) {
          Vec chance{};
          each(count, [&](auto slot) { chance += chances[slot] * member_[k][slot]; });
          (*joins)[level][k] = chance;
        });
      }
      // With one slot a move is rare, and the processor can go on to the next level before it knows.
      if (count == 1 && !any(alone > 0)) continue;
      alone = shift(count, from, to.at, alone, Real{1}, value);
      each(count, [&](auto slot) { from[slot] = to[slot]; });
      if (count < p_ && any(alone > 0)) {
        open_slot(alone, splat(1), value, [&](int k) { return splat(k == level); });
        return level + 1;
      }
    }
    return level;
  }

  // Draws a place for `size` levels with this `sum`, which are now in the slot where `from` is 1. Sets `to` to 1 at the
  // slot that they join, or else returns 1.
  template <class Count, class Size>
  Vec choose(Count count, const Vec* bonds, const Vec* from, Size size, Vec sum, Generator& random, Vec* to,
             Vec* chances = nullptr) const {
    Vector<Count> weights, sums;
    Vec top = seen_.per_block, total{};
    each(count, [&](auto slot) {
      const Vec others = size_[slot] - size * from[slot], gap = size_[slot] * sum - size * sum_[slot];
      const Vec log = bonds[slot] - gap * gap * reciprocal(others * size * (others + size));
      top = max(top, weights[slot] = others > 0 ? log : splat(-kNever));
    });
    each(count, [&](auto slot) { sums[slot] = total += weights[slot] = exp2(weights[slot] - top); });
    total += exp2(seen_.per_block - top);
    const Vec threshold = random.uniform() * total;
    Vec left = splat(1);
    each(count, [&](auto slot) {
      const Vec passed = threshold > sums[slot] ? splat(1) : Vec{};
      to[slot] = left - passed;
      left = passed;
    });
    if (chances) {
      const Vec share = reciprocal(total);
      // A level with other company tends to stay put, so its own step will mostly repeat the outcome of this one.
      // Taking away this draw's surprise, whose mean is zero, cancels that noise.
      each(count, [&](auto slot) {
        const Vec chance = weights[slot] * share;
        chances[slot] = kHalf * (chance + (size_[slot] - size * from[slot] > 1 ? chance - to[slot] : Vec{}));
      });
    }
    return left;
  }

  // Updates the sizes and sums. Levels that go `alone` take the first empty slot; returns 1 where there is none.
  template <class Count, class Size>
  Vec shift(Count count, const Vec* from, Vec* to, Vec alone, Size size, Vec sum) {
    each(count, [&](auto slot) {
      const auto empty = size_[slot] == size * from[slot];
      to[slot] += empty ? alone : Vec{};
      alone = empty ? Vec{} : alone;
      size_[slot] += size * (to[slot] - from[slot]);
      sum_[slot] += sum * (to[slot] - from[slot]);
    });
    return alone;
  }

  template <class In>
  void open_slot(Vec where, Vec size, Vec sum, In in) {
    for (int k = 0; k < p_; ++k) member_[k][count_] = where * in(k);
    size_[count_] = where * size;
    sum_[count_++] = where * sum;
  }

  P p_;
  const Observations<P>& seen_;
  const Square<P>& affinity_;
  int count_ = 0;     // the slots in use in any lane
  Square<P> member_;  // [level][slot], 0 or 1
  Vector<P> size_, sum_;
};

}  // namespace lhmrpf::LHMRPF_TARGET
