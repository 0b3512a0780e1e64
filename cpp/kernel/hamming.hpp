// The paper's informed Hamming ball step, with the corrections that make it exact: each partition's weight is shared
// among its labellings, and the move is accepted with probability min(1, Z(x) / Z(x')).
//
// The ball is the same under any renaming of the labels, so a level's leader serves as its label.
#pragma once

#include "kernel/conditional.hpp"
#include "kernel/random.hpp"

namespace lhmrpf::LHMRPF_TARGET {

template <class P>
class HammingStep {
 public:
  // Draws all p atoms given the labels. Empty ones are Normal(1'h / 1'L1, s).
  HammingStep(const Sweep& sweep, const Block<P>& block, const Conditional<P>& node, const Labels<P>& labels,
              Generator& random, Vec* scratch)
      : sweep_(sweep), node_(node), p_(node.p), start_(labels), sums_(scratch) {
    present_ = draw_effects(node, labels, random.normals(p_));
    Vec information{}, precision{};
    each(p_, [&](auto i) {
      information += block.information(i);
      gradient_[i] = node.effects.information[i];
      each(p_, [&](auto j) {
        precision += block.precision(i, j);
        gradient_[i] -= node.effects.precision(i, j) * present_[j];
      });
    });
    const Vec centre = information * reciprocal(precision), sd = sqrt(splat(sweep.smoothness));
    const Vec per_block = kHalf * log2(block.constant(kDegree) + block.constant(kAnchor)) - node.block_cost;
    const Vector<P> normals = random.normals(p_);
    each(p_, [&](auto k) {
      const auto used = labels[k] == splat_int(k);
      atoms_[k] = used ? present_[k] : centre + sd * normals[k];
      const Vec z = (atoms_[k] - centre) * reciprocal(sd), density = -kLog2E / 2 * z * z;
      // Measured from the present state, so that a large constant cannot swamp the sum.
      if_used_[k] = used ? Vec{} : per_block - density;
      if_empty_[k] = used ? density - per_block : Vec{};
    });
  }

  // Sets `labels` to the new leaders, and returns the new effects.
  Vector<P> move(Labels<P>& labels, Generator& random) const {
    const auto informed = [&](const Labels<P>& z) { return kHalf * log_f(z).data; };
    const auto full = [&](const Labels<P>& z) {
      const LogWeight log = log_f(z);
      return log.data + log.prior;
    };
    const Vec before = weigh_ball(start_, informed);
    const Labels<P> middle = draw_from_ball(start_, random);
    weigh_ball(middle, full);
    const Labels<P> proposal = draw_from_ball(middle, random);
    const auto accepted = log2(random.uniform()) < before - weigh_ball(proposal, informed);
    each(p_, [&](auto i) { labels[i] = accepted ? proposal[i] : start_[i]; });
    const Vector<P> effects = effects_of(labels);
    labels = leaders_of(p_, labels);
    return effects;
  }

 private:
  struct LogWeight {
    Vec data, prior;  // base 2: the paper's f, and the rest of the full conditional
  };

  Vector<P> effects_of(const Labels<P>& z) const {
    Vector<P> effects{};
    each(p_, [&](auto i) { each(p_, [&](auto k) { effects[i] = z[i] == splat_int(k) ? atoms_[k] : effects[i]; }); });
    return effects;
  }

  LogWeight log_f(const Labels<P>& z) const {
    Vector<P> step = effects_of(z);
    Vec gain{}, atoms{}, bonds{}, sizes = splat(1), labellings = splat(1), unused = splat(p_);
    each(p_, [&](auto i) {
      step[i] -= present_[i];
      Vec slope = gradient_[i] - kHalf * node_.effects.precision(i, i) * step[i];
      each(i, [&](auto j) {
        slope -= node_.effects.precision(i, j) * step[j];
        bonds = z[i] == z[j] ? bonds + node_.affinity(i, j) : bonds;
      });
      gain += slope * step[i];
    });
    each(p_, [&](auto k) {
      Vec size{};
      each(p_, [&](auto i) { size = z[i] == splat_int(k) ? size + 1 : size; });
      atoms += size > 0 ? if_used_[k] : if_empty_[k];
      sizes = size > 0 ? sizes * size : sizes;
      labellings = size > 0 ? labellings * unused : labellings;
      unused = size > 0 ? unused - 1 : unused;
    });
    return {kLog2E * gain + atoms + kHalf * log2(sizes), bonds - log2(labellings)};
  }

  Ints wrap(Ints label) const { return label >= splat_int(p_) ? label - splat_int(p_) : label; }

  // Leaves the running sums of the weights in the scratch space, and returns the log2 of their total.
  template <class Weight>
  Vec weigh_ball(const Labels<P>& centre, Weight weight) const {
    each(sweep_.ball_size, [&](int k) {
      Labels<P> z{};
      each(p_, [&](auto i) { z[i] = wrap(centre[i] + splat_int(sweep_.ball[k * p_ + i])); });
      sums_[k] = weight(z);
    });
    const Vec unit = cumulate(sweep_.ball_size, sums_, [](int) { return Real{1}; });
    return unit + log2(sums_[sweep_.ball_size - 1]);
  }

  Labels<P> draw_from_ball(Labels<P> centre, Generator& random) const {
    const Ints chosen = pick(sweep_.ball_size, sums_, splat_int, random);
    const auto rows = load<Lanes<int32_t>>(&chosen);
    each(p_, [&](auto i) {
      Lanes<int32_t> steps;
      each(kLanes, [&](int lane) { steps[lane] = sweep_.ball[rows[lane] * p_ + i]; });
      centre[i] = wrap(centre[i] + load<Ints>(&steps));
    });
    return centre;
  }

  const Sweep& sweep_;
  const Conditional<P>& node_;
  P p_;
  Labels<P> start_;
  Vec* sums_;
  Vector<P> present_{}, gradient_{}, atoms_{}, if_used_{}, if_empty_{};
};

}  // namespace lhmrpf::LHMRPF_TARGET
