// One Markov chain. Its draws depend on the seed and the kernel, and not on the number of threads: random streams
// belong to chunks, and the chunks' results are added in a fixed order.
#pragma once

#include <atomic>
#include <optional>
#include <random>

#include "core/state.hpp"
#include "core/summaries.hpp"

namespace lhmrpf {

// Lets another thread follow a run, and end it.
struct Monitor {
  std::atomic<int64_t> sweeps{0};
  std::atomic<bool> stop{false};
};

// Sweeps under one prior. Smoothness is in the data's units, squared.
struct Stage {
  int64_t sweeps = 0;
  int64_t thin = 0;  // keep every thin-th draw; 0 keeps none
  double phi = 0, tau = 0;
  std::optional<std::pair<double, double>> smoothness_prior;  // (a, b); without it the smoothness stays as it is
  Update update = Update::kGibbs;
  int hamming_radius = 1;
  bool hold_partitions = false;
  double block_cost = 0;  // taken from the log weight for each block; the prior alone ignores it
};

// One value for each kept draw. The pair counts are taken only under the prior alone.
struct Trace {
  std::vector<double> smoothness, blocks, joined, disagreements;
};

class Chain {
 public:
  Chain(const Field& field, const int8_t* labels, const double* effects, double smoothness, const Wanted& wanted,
        const std::vector<uint32_t>& seed);

  // After a stop, the chain is part-way through a sweep and of no further use.
  void run(const Stage& stage, size_t threads, Monitor& monitor);
  void forget_draws();
  double smoothness() const { return smoothness_ * field.scale.unit * field.scale.unit; }

  const Field& field;
  State state;
  Summaries summaries;
  Trace trace;

 private:
  double finish_sweep(const Stage& stage);
  void keep_draw(const Stage& stage, double blocks);
  void recount_roughness();

  std::mt19937_64 random_;
  Buffer<uint32_t> generators_;
  std::vector<Chunk> chunks_;
  double smoothness_, roughness_ = 0, peak_roughness_ = 0;
  int sweeps_since_recount_ = 0;
  bool roughness_known_ = false;  // it is followed only while the smoothness is learned
};

}  // namespace lhmrpf
