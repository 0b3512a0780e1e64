"""The works that the methods text can cite."""

REFERENCES = {
    "Benjamini and Hochberg, 1995": (
        "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a practical and powerful "
        "approach to multiple testing. Journal of the Royal Statistical Society, Series B 57, 289-300."
    ),
    "Cochrane and Orcutt, 1949": (
        "Cochrane, D. and Orcutt, G. H. (1949). Application of least squares regression to relationships containing "
        "auto-correlated error terms. Journal of the American Statistical Association 44, 32-61."
    ),
    "Glover, 1999": (
        "Glover, G. H. (1999). Deconvolution of impulse response in event-related BOLD fMRI. NeuroImage 9, 416-429."
    ),
    "Moya et al.": (
        "Moya, B., Sitek, K., Roy, A., Chandrasekaran, B. and Sarkar, A. Bayesian Semiparametric Hidden Markov Random "
        "Partition Fields for Factor Collapse on Graphs: A Study of Cortical Mapping of Fingertips."
    ),
    "Müller et al., 2004": (
        "Müller, P., Parmigiani, G., Robert, C. and Rousseau, J. (2004). Optimal sample size for multiple testing: the "
        "case of gene expression microarrays. Journal of the American Statistical Association 99, 990-1001."
    ),
    "Spisák et al., 2019": (
        "Spisák, T., Spisák, Z., Zunhammer, M., Bingel, U., Smith, S., Nichols, T. and Kincses, T. (2019). "
        "Probabilistic TFCE: a generalized combination of cluster size and voxel intensity to increase statistical "
        "power. NeuroImage 185, 12-26."
    ),
    "Titsias and Yau, 2017": (
        "Titsias, M. K. and Yau, C. (2017). The Hamming ball sampler. Journal of the American Statistical Association "
        "112, 1598-1611."
    ),
    "Vehtari et al., 2021": (
        "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. (2021). Rank-normalization, folding, "
        "and localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis 16, 667-718."
    ),
}


def cited_in(text: str) -> list[str]:
    return [reference for citation, reference in REFERENCES.items() if citation in text]
