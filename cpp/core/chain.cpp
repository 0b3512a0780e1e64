#include "core/chain.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "core/hamming_ball.hpp"
#include "core/team.hpp"

namespace lhmrpf {
namespace {

constexpr size_t kChunksPerThread = 2;  // in each colour; with fewer, waiting costs more than a thread saves

// The kernel reports changes in R, each with a rounding error relative to R's size at the time. Counting afresh this
// often, and whenever R has fallen far, keeps the relative error near 1e-5.
constexpr int kRecountEvery = 500;
constexpr double kRecountAfterFall = 30;

constexpr double kLargestSmoothness = 1e30;  // with a vague prior and no edges, a draw can pass any float's range

}  // namespace

Chain::Chain(const Field& data, const int8_t* labels, const double* effects, double smoothness, const Wanted& wanted,
             const std::vector<uint32_t>& seed)
    : field(data),
      state(data, labels, effects),
      summaries(data, wanted),
      smoothness_(smoothness / (data.scale.unit * data.scale.unit)) {
  std::seed_seq sequence(seed.begin(), seed.end());
  random_.seed(sequence);
  const std::vector<size_t>& first_block = field.layout.first_block;
  const size_t words = kGeneratorWords * field.layout.lanes;
  generators_.resize((first_block.size() - 1) * words);
  for (uint32_t& word : generators_) word = static_cast<uint32_t>(random_());
  for (size_t chunk = 0; chunk + 1 < first_block.size(); ++chunk) {
    chunks_.push_back({first_block[chunk], first_block[chunk + 1], &generators_[chunk * words], 0, 0});
  }
}

void Chain::run(const Stage& stage, size_t threads, Monitor& monitor) {
  const Layout& layout = field.layout;
  const auto ball = hamming_ball(field.levels, stage.update == Update::kHammingBall ? stage.hamming_radius : 0);
  Sweep sweep{};
  sweep.levels = field.levels;
  sweep.blocks = layout.blocks();
  sweep.fixed = field.fixed.data();
  sweep.first_slot = layout.first_slot.data();
  sweep.neighbours = layout.neighbours.data();
  sweep.records = state.records.data();
  sweep.leaders = state.leaders.data();
  sweep.update = stage.update;
  sweep.hold_partitions = stage.hold_partitions;
  sweep.follow_roughness = stage.smoothness_prior.has_value();
  sweep.phi = stage.phi;
  sweep.tau = stage.tau;
  sweep.block_cost = stage.block_cost;
  sweep.ball = ball.data();
  sweep.ball_size = static_cast<int>(ball.size()) / field.levels;
  summaries.attach(sweep);
  if (sweep.follow_roughness && !roughness_known_) recount_roughness();
  roughness_known_ = sweep.follow_roughness;

  const size_t colours = layout.first_chunk.size() - 1;
  threads = std::max<size_t>(1, std::min(threads, chunks_.size() / (colours * kChunksPerThread)));
  std::vector<Reals> scratch(threads, Reals(sweep.ball_size * layout.lanes, field.kernel.double_precision));
  Team team(threads, layout.first_chunk, [&](size_t thread, size_t chunk) {
    if (!monitor.stop) field.kernel.update(sweep, chunks_[chunk], scratch[thread].data());
  });

  for (int64_t done = 1; done <= stage.sweeps; ++done) {
    sweep.smoothness = smoothness_;
    sweep.keep = stage.thin > 0 && done % stage.thin == 0;
    team.sweep();
    if (monitor.stop) return;
    const double blocks = finish_sweep(stage);
    if (sweep.keep) keep_draw(stage, blocks);
    ++monitor.sweeps;
  }
}

// Draws the smoothness, and returns the number of blocks in the whole field.
double Chain::finish_sweep(const Stage& stage) {
  double blocks = 0;
  for (const Chunk& chunk : chunks_) {
    blocks += chunk.blocks;
    roughness_ += chunk.roughness_change;
  }
  if (!std::isfinite(roughness_)) {
    throw std::range_error("The effects overflowed. Check the scale of the data, the smoothness and its prior.");
  }
  if (stage.smoothness_prior) {
    peak_roughness_ = std::max(peak_roughness_, roughness_);
    if (++sweeps_since_recount_ == kRecountEvery || roughness_ * kRecountAfterFall < peak_roughness_)
      recount_roughness();
    const auto [a, b] = *stage.smoothness_prior;
    std::gamma_distribution<double> gamma(a + (blocks - field.layout.components) / 2);
    smoothness_ = (b / (field.scale.unit * field.scale.unit) + roughness_ / 2) / gamma(random_);
    smoothness_ = std::min(smoothness_, kLargestSmoothness);
  }
  return blocks;
}

void Chain::keep_draw(const Stage& stage, double blocks) {
  summaries.count_draw();
  trace.smoothness.push_back(smoothness());
  trace.blocks.push_back(blocks);
  if (stage.update == Update::kPriorOnly) {
    const State::PairCounts counts = state.count_pairs();
    trace.joined.push_back(counts.joined);
    trace.disagreements.push_back(counts.disagreements);
  }
}

void Chain::recount_roughness() {
  peak_roughness_ = roughness_ = state.roughness();
  sweeps_since_recount_ = 0;
}

void Chain::forget_draws() {
  summaries.clear();
  trace = {};
}

}  // namespace lhmrpf
