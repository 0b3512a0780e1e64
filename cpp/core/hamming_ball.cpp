#include "core/hamming_ball.hpp"

#include <stdexcept>
#include <string>

namespace lhmrpf {
namespace {

constexpr size_t kLargestBall = 5000;  // beyond it, one chunk could hold up an interrupt for a second

void extend(std::vector<uint8_t>& ball, std::vector<uint8_t> row, size_t from, int changes) {
  ball.insert(ball.end(), row.begin(), row.end());
  for (size_t level = from; level < row.size() && changes > 0; row[level++] = 0) {
    for (row[level] = 1; row[level] < row.size() && ball.size() <= kLargestBall * row.size(); ++row[level]) {
      extend(ball, row, level + 1, changes - 1);
    }
  }
}

}  // namespace

std::vector<uint8_t> hamming_ball(int levels, int radius) {
  std::vector<uint8_t> ball;
  extend(ball, std::vector<uint8_t>(levels), 0, radius);
  if (ball.size() > kLargestBall * levels) {
    throw std::invalid_argument("With " + std::to_string(levels) + " levels, a Hamming ball of radius " +
                                std::to_string(radius) + " holds over " + std::to_string(kLargestBall) +
                                " labellings. Use a smaller radius, or the Gibbs sampler.");
  }
  return ball;
}

}  // namespace lhmrpf
