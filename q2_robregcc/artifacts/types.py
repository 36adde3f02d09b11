"""The semantic types."""

from q2_types.sample_data import SampleData
from qiime2.plugin import SemanticType

RobRegCCModel = SemanticType("RobRegCCModel")
RobRegCCAssessment = SemanticType("RobRegCCAssessment")
RobustResiduals = SemanticType("RobustResiduals", variant_of=SampleData.field["type"])
RobustPredictions = SemanticType("RobustPredictions", variant_of=SampleData.field["type"])
RobustSimulation = SemanticType("RobustSimulation", variant_of=SampleData.field["type"])
RobustLabels = SemanticType("RobustLabels", variant_of=SampleData.field["type"])
RobustRisks = SemanticType("RobustRisks", variant_of=SampleData.field["type"])
RobRegCCScreening = SemanticType("RobRegCCScreening")
