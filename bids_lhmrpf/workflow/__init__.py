"""Joins the stages: dataset, first level, model, derivatives and report."""
