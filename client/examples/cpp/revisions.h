// Whether a server honoured all of a problem.
#pragma once

#include <string>

#include "mcnoma/v1/allocator.pb.h"

namespace mcnoma {

// What is wrong if the server was too old for the problem, or else an empty string. From revision 4
// of the schema a server refuses what it does not know. Earlier ones ignore it, and do not say
// which they are, so only their answers can show what they knew.
std::string TooOld(const v1::Problem& problem, const v1::AllocateResponse& response);

}  // namespace mcnoma
