"""Tiny networks with random weights, and the plain way of calling one."""

import numpy as np
import pytest

torch = pytest.importorskip("torch", reason="the extra neural is absent (make neural)")
transformers = pytest.importorskip("transformers", reason="the extra neural is absent (make neural)")

WIDTH, DEPTH = 16, 3


def tiny(folder, family="wav2vec2", seed=0, **keys):
    """Save a network of three layers, with the frame rate of its full-sized kin."""
    torch.manual_seed(seed)
    if family == "whisper":
        sizes = {"d_model": WIDTH, "encoder_layers": DEPTH, "decoder_layers": 1, "max_source_positions": 100}
        for part in "encoder", "decoder":
            sizes |= {f"{part}_attention_heads": 2, f"{part}_ffn_dim": 32}
        transformers.WhisperFeatureExtractor(chunk_length=2).save_pretrained(folder)
    else:
        sizes = {"hidden_size": WIDTH, "num_hidden_layers": DEPTH, "num_attention_heads": 2, "intermediate_size": 32}
        sizes |= {"conv_dim": [8] * 7, "num_conv_pos_embeddings": 4, "num_conv_pos_embedding_groups": 2}
        transformers.Wav2Vec2FeatureExtractor().save_pretrained(folder)
    config = transformers.AutoConfig.for_model(family, **sizes | keys)
    transformers.AutoModel.from_config(config).save_pretrained(folder)
    return str(folder)


def hidden_states(model, samples):
    """[layers, frames, columns] of the whole network, from 16 kHz samples on the 16-bit scale."""
    network = transformers.AutoModel.from_pretrained(model)
    network = network.encoder if network.config.model_type == "whisper" else network
    extractor = transformers.AutoFeatureExtractor.from_pretrained(model)
    inputs = extractor(samples / 32768, sampling_rate=16000, return_tensors="pt")
    with torch.no_grad():
        return np.concatenate(network(**inputs, output_hidden_states=True).hidden_states)
