"""The adaptive method: nearly equidistant points, from the sensitivity of each solve."""
