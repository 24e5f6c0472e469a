"""HMM acoustic models: their structure, their scores, and the files of Kaldi and CMU Sphinx."""
