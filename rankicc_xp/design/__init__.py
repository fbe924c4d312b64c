"""The size of a cluster-randomised trial, or of a study of how well raters agree."""

from rankicc_xp.design._cluster_trial import TrialPlan, cluster_trial
from rankicc_xp.design._reliability_study import ReliabilityPlan, reliability_study

__all__ = ["ReliabilityPlan", "TrialPlan", "cluster_trial", "reliability_study"]

# Pickles name a class by its module, so that stays the public one.
TrialPlan.__module__ = ReliabilityPlan.__module__ = __name__
