"""The numerical figures of Rim, Moe and LeVeque's paper on transport reversal, redrawn."""
