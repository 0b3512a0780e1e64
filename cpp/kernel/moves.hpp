// Exact local moves on a node's partition that use its whole precision. They are dear, and serve the stiff nodes of
// decouple.hpp and the prior alone.
#pragma once

#include "kernel/conditional.hpp"
#include "kernel/random.hpp"

namespace lhmrpf::LHMRPF_TARGET {

// Gibbs step for level i: the level whose block it joins, or i for a block of its own. `fit(j, size)` is the
// log2 weight that the effects give to joining level j's block of `size` others.
template <class Fit>
Ints reassign(int p, int i, Labels<int>& labels, const Matrix<int>& affinity, Fit fit, Generator& random,
              Matrix<int>* apart = nullptr) {
  Vector<int> logs, factors;
  each(p, [&](int j) {
    Vec bond{}, size{};
    each(p, [&](int k) {
      if (k == i || j == i) return;
      bond = labels[k] == labels[j] ? bond + affinity(i, k) : bond;
      size = labels[k] == labels[j] ? size + 1 : size;
    });
    logs[j] = bond + fit(j, size);
    factors[j] = j == i ? splat(1) : reciprocal(size);  // a block is offered once for each member
  });
  cumulate(p, logs.at, [&](int j) { return factors[j]; });
  if (apart) {
    const Vec share = kHalf * reciprocal(logs[p - 1]);
    each(p, [&](int k) {
      if (k == i) return;
      Vec joined{};
      each(p, [&](int j) {
        if (j != i) joined = labels[j] == labels[k] ? joined + (logs[j] - (j ? logs[j - 1] : Vec{})) : joined;
      });
      (*apart)(i, k) = (k > i ? Vec{} : (*apart)(i, k)) + (logs[p - 1] - joined) * share;
    });
  }
  const Ints host = pick(p, logs.at, splat_int, random);
  labels[i] = splat_int(p + i);
  each(p, [&](int j) { labels[i] = host == splat_int(j) ? labels[j] : labels[i]; });
  return host;
}

// Under the partition prior alone.
inline Labels<int> reassign_without_data(const Conditional<int>& node, Labels<int> labels, Generator& random) {
  each(node.p, [&](int i) { reassign(node.p, i, labels, node.affinity, [](int, Vec) { return Vec{}; }, random); });
  return leaders_of(node.p, labels);
}

// Redraws each level's block and effect in turn, given the other levels' effects.
inline Labels<int> reassign_levels(const Conditional<int>& node, Labels<int> labels, Vector<int> effects,
                                   Generator& random, Matrix<int>* apart) {
  const int p = node.p;
  const Matrix<int>& m = node.effects.precision;
  const Vector<int> normals = random.normals(p);
  each(p, [&](int i) {
    Vec pull = node.effects.information[i];
    each(p, [&](int j) { pull -= j == i ? Vec{} : m(i, j) * effects[j]; });
    const Vec sd = rsqrt(m(i, i)), mean = pull * sd * sd;
    const auto fit = [&](int j, Vec size) {
      if (j == i) return kHalf * log2(node.kappa * sd * sd) - node.block_cost;
      const Vec gap = effects[j] - mean;
      return kHalf * (log2(1 + reciprocal(size)) - kLog2E * m(i, i) * gap * gap);
    };
    const Ints host = reassign(p, i, labels, node.affinity, fit, random, apart);
    effects[i] = mean + sd * normals[i];
    each(p, [&](int j) { effects[i] = host == splat_int(j) ? effects[j] : effects[i]; });
  });
  return leaders_of(p, labels);
}

// Metropolis-Hastings moves of whole blocks, with the effects integrated out.
class BlockMoves {
 public:
  BlockMoves(const Conditional<int>& node, const Labels<int>& leaders)
      : node_(node), p_(node.p), apart_(moments(p_, node.differences).mean), now_(leaders), weight_(weigh(leaders)) {}

  const Labels<int>& leaders() const { return now_; }

  // Proposes the partition of a random neighbour. It can be undone only if some neighbour has the present one.
  void copy_neighbour(const Block<int>& block, Generator& random) {
    const Vec degrees = block.constant(kDegree), uniforms = random.uniform();
    Ints words[2] = {};
    each(p_, [&](int i) { words[i / kLeadersPerWord] |= now_[i] << i % kLeadersPerWord * kLeaderBits; });
    auto low = load<Lanes<uint32_t>>(&words[0]), high = load<Lanes<uint32_t>>(&words[1]);
    Lanes<Real> odds{};
    bool any = false;
    each(kLanes, [&](int lane) {
      const int degree = static_cast<int>(load<Lanes<Real>>(&degrees)[lane]);
      if (degree == 0) return;
      const int slot = static_cast<int>(double{load<Lanes<Real>>(&uniforms)[lane]} * degree);
      const uint64_t present = uint64_t{high[lane]} << 32 | low[lane], proposed = block.neighbour_code(lane, slot);
      if (proposed == present) return;
      int forward = 0, back = 0;
      each(degree, [&](int k) {
        const uint64_t code = block.neighbour_code(lane, k);
        forward += code == proposed;
        back += code == present;
      });
      odds[lane] = static_cast<Real>(back) / forward;
      any |= back > 0;
      low[lane] = static_cast<uint32_t>(proposed);
      high[lane] = static_cast<uint32_t>(proposed >> 32);
    });
    if (!any) return;
    Labels<int> proposal{};
    each(p_,
         [&](int i) { proposal[i] = Block<int>::unpack_leader(load<Ints>(i < kLeadersPerWord ? &low : &high), i); });
    consider(proposal, load<Vec>(&odds), random);
  }

  // Takes two levels at random. If they are apart, proposes to merge their blocks. If together, proposes to split
  // theirs, sending each other member to the side that its mean and the neighbours suggest.
  void merge_or_split(Generator& random) {
    const int a = random.shared_index(p_), b = (a + 1 + random.shared_index(p_ - 1)) % p_;
    const auto together = now_[a] == now_[b];
    const Ints fresh = splat_int(p_);
    Labels<int> labels = now_;
    Vec chance = splat(1);  // that the split is the one proposed
    each(p_, [&](int k) {
      if (k == a || k == b) return;
      const Vec to_a = apart_[k] - apart_[a], to_b = apart_[k] - apart_[b];
      const Vec lean = node_.affinity(k, b) - node_.affinity(k, a) +
                       kLog2E / 4 * node_.effects.precision(k, k) * (to_a * to_a - to_b * to_b);
      const Vec stays = reciprocal(1 + exp2(min(max(lean, splat(-5)), splat(5))));
      const auto involved = now_[k] == now_[a] || now_[k] == now_[b];
      const auto leaves = random.uniform() > stays;
      const auto with_b = together ? leaves : now_[k] == now_[b];
      chance = involved ? chance * (with_b ? 1 - stays : stays) : chance;
      labels[k] = involved && with_b ? (together ? fresh : now_[a]) : now_[k];
    });
    labels[b] = together ? fresh : now_[a];
    consider(leaders_of(p_, labels), together ? reciprocal(chance) : chance, random);
  }

 private:
  // The log2 weight, from the misfit of the effects that are free to differ, which is small wherever it matters.
  Vec weigh(const Labels<int>& leaders) const {
    const Vector<int> tied = from_leaders(p_, apart_, leaders);
    const Matrix<int>& precision = node_.differences.precision;
    Vector<int> pull{};
    Vec misfit{}, log{};
    each(kOne, p_, [&](int i) {
      each(kOne, p_, [&](int j) { pull[i] += precision(i, j) * (apart_[j] - tied[j]); });
      misfit += pull[i] * (apart_[i] - tied[i]);
    });
    const Quadratic<int> factor = factorise(p_, precision, pull, leaders);
    each(p_, [&](int i) {
      Vec size = splat(1);
      each(i + 1, p_, [&](int j) {
        size = leaders[j] == leaders[i] ? size + 1 : size;
        log = leaders[j] == leaders[i] ? log + node_.affinity(i, j) : log;
      });
      if (i > 0) {
        size *= node_.kappa * factor.precision(i, i) * factor.precision(i, i);
        misfit -= factor.information[i] * factor.information[i];
      }
      log = leaders[i] == splat_int(i) ? log + kHalf * log2(size) - node_.block_cost : log;
    });
    return log - kLog2E / 2 * misfit;
  }

  // `odds` is the chance of proposing the way back over that of this proposal.
  void consider(const Labels<int>& proposal, Vec odds, Generator& random) {
    const Vec weight = weigh(proposal);
    const auto accepted = odds > 0 && log2(random.uniform()) < log2(odds) + weight - weight_;
    each(p_, [&](int i) { now_[i] = accepted ? proposal[i] : now_[i]; });
    weight_ = accepted ? weight : weight_;
  }

  const Conditional<int>& node_;
  int p_;
  Vector<int> apart_;  // the mean differences with every level apart
  Labels<int> now_;
  Vec weight_;
};

}  // namespace lhmrpf::LHMRPF_TARGET
