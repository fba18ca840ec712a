"""The temperature and the ageing of oil-immersed transformers."""
