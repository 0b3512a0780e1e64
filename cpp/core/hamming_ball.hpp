#pragma once

#include <cstdint>
#include <vector>

namespace lhmrpf {

// Every way to change at most `radius` of the labels, as rows of what is added to each, modulo `levels`.
std::vector<uint8_t> hamming_ball(int levels, int radius);

}  // namespace lhmrpf
