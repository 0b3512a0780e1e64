// The running totals over a chain's kept draws, and their way back to the caller's order and units.
#pragma once

#include <string>

#include "core/field.hpp"

namespace lhmrpf {

// What a chain adds up.
struct Wanted {
  std::vector<std::string> tallies;        // by name
  std::vector<std::vector<int>> patterns;  // (patterns, pairs) of Demand; "split" counts the draws that meet each
  bool averaged;                           // separation from conditional probabilities, where the update has them
};

std::vector<std::string> tally_names();

class Summaries {
 public:
  Summaries(const Field& field, const Wanted& wanted);

  // Lets a sweep add to the totals. Call `count_draw` after each that does.
  void attach(Sweep& sweep);
  void count_draw();
  void clear();

  int width(const std::string& name) const { return totals_[find(name)].width; }
  // Adds a total to an array (nodes, width).
  void add_to(const std::string& name, double* out) const;

 private:
  // [block][width][lane]. Counts that would overflow are moved to the sums.
  struct Total {
    bool wanted = false;
    int width = 0;
    double unit = 1;
    uint32_t zero = 0;  // where the counts start
    Buffer<uint32_t> counts;
    Buffer<double> sums;
  };

  Tally find(const std::string& name) const;

  const Field& field_;
  bool averaged_;
  int draws_in_counts_ = 0;
  std::vector<Demand> patterns_;
  Total totals_[kTallies];
};

}  // namespace lhmrpf
